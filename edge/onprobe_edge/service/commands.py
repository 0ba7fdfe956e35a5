"""What a host can ask of a running probe. A ValueError is a refusal, and its text goes to the host."""

import json
from struct import pack, unpack

from onprobe_edge.engine import unload
from onprobe_edge.image import check_prefix
from onprobe_edge.service import CLOCK_SET, part_module
from onprobe_edge.service.files import settle, settle_folder, writing
from onprobe_edge.service.slots import NOWHERE
from onprobe_shared import flags, layout, link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service

LOG_CHUNK_BYTES = 256


class Restart(Exception):
    """No update is under way, or not this one: the probe has restarted since it began."""


def _fields(shape: str, size: int, payload: bytes) -> "tuple[Any, ...]":
    if len(payload) != size:
        raise ValueError("the command is malformed")
    return unpack(shape, payload)


class Commands:
    def __init__(self, service: "Service") -> None:
        self._service = service
        self.slots, self._incoming = service.slots, NOWHERE
        self._file: "Any" = None
        self._received = self._size = 0

    def obey(self, kind: int, payload: bytes) -> "bytes | None":
        if kind == link.STATUS:
            return self._status()
        if kind == link.READ_LOG:
            if not self._service.log:
                raise ValueError("it keeps no log")
            first, offset = _fields("<II", 8, payload)
            first, offset, data = self._service.log.read(first, offset, LOG_CHUNK_BYTES)
            return pack("<II", first, offset) + bytes(data)
        if kind == link.BEGIN:
            self._begin(payload)
        elif kind == link.WRITE:
            self._write(_fields("<I", 4, payload[:4])[0], payload[4:])
        elif kind == link.COMMIT:
            self._commit(*_fields("<IB", 5, payload))
        elif kind == link.ROLL_BACK:
            return b"\1" if self._roll_back(*_fields("<I", 4, payload)) else None
        elif kind == link.SET_CLOCK:
            self._service.system.set_clock(max(CLOCK_SET, _fields("<I", 4, payload)[0]))
            self._service.trusted, self._service.logged_time = True, 0
        else:
            raise ValueError("it does not know command %d; deploy a newer runtime" % kind)
        return None

    def _status(self) -> bytes:
        service, previous = self._service, self.slots.previous
        table, latest = service.table, service.latest
        status = {
            "runtime": link.RUNTIME,
            "table": table and table.id,
            "targets": table.targets if table else [],
            "units": table.units if table else [],
            "engine": table and table.engine,
            "full": table and "t2" in table.description.get("limits", ()),
            "previous": None if previous == NOWHERE else "%08x" % previous[1],
            "instrument": service.config["instrument"],
            "serial": service.config.get("serial", ""),
            "keyed": bool(service.config.get("key")),
            "readings": service.number,
            "lost_frames": service.lost_frames,
            "flags": latest and flags.names(latest.flags),
            "time": service.time(),
            "uptime_s": service.now_ms // 1000,
            "troubles": service.troubles,
        }
        return json.dumps(status).encode()

    def _begin(self, prefix: bytes) -> None:
        size = _fields(layout.PREFIX, layout.PREFIX_SIZE, prefix)[2]
        table_id = check_prefix(prefix, size)
        self._abandon()
        place = (self.slots.idle(), table_id)
        self._file = writing(open, self.slots.path(place[0]), "wb")  # it stays open until the commit
        self._incoming, self._received, self._size = place, 0, size

    def _write(self, offset: int, data: bytes) -> None:
        if not self._file or offset != self._received:
            raise Restart
        try:
            if offset + len(data) > self._size:
                raise ValueError("the table is longer than it declared")
            if writing(self._file.write, data) != len(data):
                raise OSError(28)
        except Exception:
            self._abandon()
            raise
        self._received += len(data)

    def _commit(self, table_id: int, force: int) -> None:
        if not self._file and self._is_active(table_id):
            return  # the probe restarted between doing this and saying so
        if not self._file or (table_id, self._size) != (self._incoming[1], self._received):
            raise Restart
        try:
            file, self._file = self._file, None
            writing(settle, file)
            settle_folder(self.slots.path(self._incoming[0]))
            self._switch(self._incoming, bool(force))
        finally:
            self._abandon()

    def _roll_back(self, table_id: int) -> bool:
        """The host names the table, so that a command which is sent twice does not undo itself."""
        if self._is_active(table_id):
            return False
        if self.slots.previous == NOWHERE or self.slots.previous[1] != table_id:
            raise ValueError("table %08x is not its previous one" % table_id)
        self._abandon()
        return self._switch(self.slots.previous, True)

    def _is_active(self, table_id: int) -> bool:
        return bool(self.slots.running == self.slots.active and self.slots.running[1] == table_id)

    def _switch(self, place: "Any", force: bool) -> bool:
        try:
            return bool(part_module("tables").switch(self._service, place, force))
        finally:
            unload("onprobe_edge.service", "tables")

    def _abandon(self) -> None:
        file, self._file = self._file, None
        try:
            if file:
                writing(file.close)
        except OSError:  # it is about to be removed
            pass
        self.slots.sweep()
