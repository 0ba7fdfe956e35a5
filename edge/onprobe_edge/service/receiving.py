"""The commands that change the table. A board holds this module only while an update is under way."""

from onprobe_edge.engine import unload
from onprobe_edge.image import check_prefix
from onprobe_edge.service import part_module
from onprobe_edge.service.commands import Restart, fields
from onprobe_edge.service.files import settle, settle_folder, writing
from onprobe_edge.service.slots import AS_ACTIVE, NOWHERE
from onprobe_shared import layout, link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service


class Part:
    def __init__(self, service: "Service") -> None:
        self._service, self._slots, self._incoming = service, service.slots, NOWHERE
        self.file: "Any" = None
        self._received = self._size = 0

    def obey(self, kind: int, payload: bytes) -> "bytes | None":
        if kind == link.BEGIN:
            self._begin(payload)
        elif kind == link.WRITE:
            self._write(fields("<I", 4, payload[:4])[0], payload[4:])
        elif kind == link.COMMIT:
            self._commit(*fields("<IB", 5, payload))
        elif self._roll_back(*fields("<I", 4, payload)):
            return b"\1"
        return None

    def _begin(self, prefix: bytes) -> None:
        size = fields(layout.PREFIX, layout.PREFIX_SIZE, prefix)[2]
        table_id = check_prefix(prefix, size)
        self._abandon()
        place = (self._slots.idle(), table_id)
        self.file = writing(open, self._slots.path(place[0]), "wb")  # it stays open until the commit
        self._incoming, self._received, self._size = place, 0, size

    def _write(self, offset: int, data: bytes) -> None:
        if not self.file or offset != self._received:
            raise Restart
        try:
            if offset + len(data) > self._size:
                raise ValueError("the table is longer than it declared")
            if writing(self.file.write, data) != len(data):
                raise OSError(28)
        except Exception:
            self._abandon()
            raise
        self._received += len(data)

    def _commit(self, table_id: int, force: int) -> None:
        if not self.file and self._is_active(table_id):
            return  # the probe restarted between doing this and saying so
        if not self.file or (table_id, self._size) != (self._incoming[1], self._received):
            raise Restart
        try:
            file, self.file = self.file, None
            writing(settle, file)
            settle_folder(self._slots.path(self._incoming[0]))
            self._switch(self._incoming, bool(force))
        finally:
            self._abandon()

    def _roll_back(self, table_id: int) -> bool:
        """The host names the table, so that a command which is sent twice does not undo itself."""
        if self._is_active(table_id):
            return False
        if self._slots.previous == NOWHERE or self._slots.previous[1] != table_id:
            raise ValueError("table %08x is not its previous one" % table_id)
        self._abandon()
        return self._switch(self._slots.previous, True)

    def _is_active(self, table_id: int) -> bool:
        return bool(self._slots.running == self._slots.active and self._slots.running[1] == table_id)

    def _switch(self, place: "Any", force: bool) -> bool:
        service, slots = self._service, self._slots
        try:
            return bool(part_module("tables").switch(service, place, force))
        except MemoryError:  # no room even for that code beside the old table; a fresh heap has it
            service.use(None)
            slots.running, service.running = NOWHERE, False
            slots.save(slots.active, slots.previous, place + (0 if force else slots.meaning or AS_ACTIVE,))
            return False
        finally:
            unload("onprobe_edge.service", "tables")

    def _abandon(self) -> None:
        file, self.file = self.file, None
        try:
            if file:
                writing(file.close)
        except OSError:  # it is about to be removed
            pass
        self._slots.sweep()
