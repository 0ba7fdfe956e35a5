"""What a host can ask of a running probe. A ValueError is a refusal, and its text goes to the host."""

import json
from binascii import crc32
from struct import pack, unpack

from onprobe_edge.engine import tidy
from onprobe_edge.image import check_prefix
from onprobe_edge.service import CLOCK_SET, explained, heading_of
from onprobe_edge.service.files import settle, settle_folder
from onprobe_edge.service.slots import NO_TRIAL, NOWHERE, Slots
from onprobe_shared import flags, layout, link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service
    from onprobe_edge.service.slots import Place

LOG_CHUNK_BYTES = 256


class Restart(Exception):
    """No update is under way, or not this one: the probe has restarted since it began."""


def check_serial(table: "Any", serial: str) -> None:
    made_for = table.description.get("serial")
    if made_for and str(made_for).lstrip("0").upper() != serial.lstrip("0").upper():
        ours = "this probe is %s" % serial if serial else "this probe was given none (deploy with --serial)"
        raise ValueError("the table is made for serial number %s, and %s" % (made_for, ours))


def _interface(table: "Any") -> str:
    """What the instrument and the logger rely on."""
    first = last = next(iter(table.axis()))
    for last in table.axis():  # noqa: B007  (a list of them might not fit the heap)
        pass
    names = heading_of(table).names
    return "%s of %d channels from %g to %g %s with %s, giving %s in %s%s" % (
        table.description.get("quantity") or "spectra", table.channels, first, last,
        table.description.get("axis_unit") or "units", table.extras, table.targets, table.units,
        " for the labels %s" % names if names else "",  # Modbus has only their places
    )  # fmt: skip


def _fields(shape: str, size: int, payload: bytes) -> "tuple[Any, ...]":
    if len(payload) != size:
        raise ValueError("the command is malformed")
    return unpack(shape, payload)


class Commands:
    def __init__(self, service: "Service", deployed: str) -> None:
        self._service = service
        self.slots = slots = Slots(service.config["folder"], deployed)
        self._running = self._incoming = NOWHERE
        self._file: "Any" = None
        self._received = self._size = 0
        tried = slots.trial != NO_TRIAL
        if tried:
            self._hold_trial()
        for place in (slots.active, slots.previous, slots.base):
            if place != NOWHERE and not service.table and service.running:
                try:
                    self._run(place)
                except Exception as error:  # noqa: BLE001  (an older table, or none, beats a deaf probe)
                    service.use(None)
                    service.trouble("table", "%08x does not start: %s" % (place[1], explained(error)))
                    service.running = not tried  # a failed trial may only have left the heap scattered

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
            self._roll_back(*_fields("<I", 4, payload))
        elif kind == link.SET_CLOCK:
            self._service.system.set_clock(max(CLOCK_SET, _fields("<I", 4, payload)[0]))
        else:
            raise ValueError("it does not know command %d; deploy a newer runtime" % kind)
        return None

    def _status(self) -> bytes:
        service, previous = self._service, self.slots.previous
        table, latest = service.table, service.latest
        status = {
            "table": table and table.id,
            "targets": table.targets if table else [],
            "units": table.units if table else [],
            "engine": table and table.engine,
            "previous": None if previous == NOWHERE else "%08x" % previous[1],
            "instrument": service.config["instrument"],
            "serial": service.config.get("serial", ""),
            "keyed": bool(service.config.get("key")),
            "readings": service.number,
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
        self._file = open(self.slots.path(place[0]), "wb")  # noqa: SIM115  (it stays open until the commit)
        self._incoming, self._received, self._size = place, 0, size

    def _write(self, offset: int, data: bytes) -> None:
        if not self._file or offset != self._received:
            raise Restart
        try:
            if offset + len(data) > self._size:
                raise ValueError("the table is longer than it declared")
            if self._file.write(data) != len(data):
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
            settle(file)
            settle_folder(self.slots.path(self._incoming[0]))
            self._switch(self._incoming, bool(force))
        finally:
            self._abandon()

    def _roll_back(self, table_id: int) -> None:
        """The host names the table, so that a command which is sent twice does not undo itself."""
        if not self._is_active(table_id):
            if self.slots.previous == NOWHERE or self.slots.previous[1] != table_id:
                raise ValueError("table %08x is not its previous one" % table_id)
            self._abandon()
            self._switch(self.slots.previous, True)

    def _is_active(self, table_id: int) -> bool:
        return self._running == self.slots.active and self._running[1] == table_id

    def _switch(self, place: "Place", force: bool) -> None:
        """The old table leaves the heap before the new one enters it, and is loaded again if that fails."""
        service, slots, old = self._service, self.slots, self._running
        relied_on = "" if force or not service.table else _interface(service.table)
        checksum = crc32(relied_on.encode())
        service.use(None)
        try:
            self._activate(place, old, checksum, relied_on)
            return
        except MemoryError:
            reason = ""
        except Exception as error:  # noqa: BLE001  (raised below, once nothing refers to the new table)
            reason = str(error) if isinstance(error, ValueError) else explained(error)
        service.use(None)
        self._running, service.running = NOWHERE, False
        if not reason:  # a heap that has been in use is scattered; the table may well fit a fresh one
            slots.save(slots.active, slots.previous, place + (checksum,))
            return
        try:
            if old != NOWHERE:
                self._run(old)
            service.running = True
        except Exception:  # noqa: BLE001  (the restart will find a table that starts)
            service.use(None)
        raise ValueError(reason)

    def _hold_trial(self) -> None:
        """There is one attempt: the trial is struck out first, so that a crash leads back to the old table."""
        slots = self.slots
        slot, table_id, checksum = slots.trial
        try:
            slots.save(slots.active, slots.previous)
            self._activate((slot, table_id), slots.active, checksum, "another")
        except Exception as error:  # noqa: BLE001
            self._service.use(None)
            self._running = NOWHERE
            self._service.trouble("update", "%08x was refused: %s" % (table_id, explained(error)))
        slots.sweep()

    def _activate(self, place: "Place", old: "Place", checksum: int, relied_on: str) -> None:
        service = self._service
        self._run(place)
        offered = _interface(service.table)
        if checksum and crc32(offered.encode()) != checksum:
            raise ValueError(
                "the table takes %s; the running one, %s. If that is meant, use --force"
                % (offered, relied_on)
            )
        try:
            service.connect()  # the driver judges the table too
        except OSError:  # but an instrument that is unplugged says nothing about it
            service.disconnect()
        self.slots.save(place, NOWHERE if old == place else old)
        service.trouble("table", None)
        service.trouble("update", None)

    def _run(self, place: "Place") -> None:
        service = self._service
        service.system.feed()
        tidy()
        service.use(self.slots.load(place))
        service.system.feed()
        check_serial(service.table, service.config.get("serial", ""))
        self._running = place

    def _abandon(self) -> None:
        file, self._file = self._file, None
        try:
            if file:
                file.close()
        except OSError:  # it is about to be removed
            pass
        self.slots.sweep()
