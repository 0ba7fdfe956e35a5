"""What a host can ask of a running probe. A ValueError is a refusal, and its text goes to the host."""

import json
from struct import pack, unpack

from onprobe_edge.engine import unload
from onprobe_edge.service import CLOCK_SET, part_module
from onprobe_edge.service.slots import NOWHERE
from onprobe_shared import flags, link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service

LOG_CHUNK_BYTES = 256


class Restart(Exception):
    """No update is under way, or not this one: the probe has restarted since it began."""


def fields(shape: str, size: int, payload: bytes) -> "tuple[Any, ...]":
    if len(payload) != size:
        raise ValueError("the command is malformed")
    return unpack(shape, payload)


class Commands:
    def __init__(self, service: "Service") -> None:
        self._service = service
        self._update: "Any" = None

    def obey(self, kind: int, payload: bytes) -> "bytes | None":
        if kind == link.STATUS:
            return self._status()
        if kind == link.READ_LOG:
            if not self._service.log:
                raise ValueError("it keeps no log")
            first, offset = fields("<II", 8, payload)
            first, offset, data = self._service.log.read(first, offset, LOG_CHUNK_BYTES)
            return pack("<II", first, offset) + bytes(data)
        if link.BEGIN <= kind <= link.ROLL_BACK:
            update = self._update = self._update or part_module("receiving").Part(self._service)
            try:
                reply: "bytes | None" = update.obey(kind, payload)
                return reply
            finally:
                if not update.file:
                    self._update = None
                    unload("onprobe_edge.service", "receiving")
        if kind == link.SET_CLOCK:
            self._service.system.set_clock(max(CLOCK_SET, fields("<I", 4, payload)[0]))
            self._service.trusted, self._service.logged_time = True, 0
        else:
            raise ValueError("it does not know command %d; deploy a newer runtime" % kind)
        return None

    def _status(self) -> bytes:
        service, previous = self._service, self._service.slots.previous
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
        return json.dumps(status, separators=(",", ":")).encode()
