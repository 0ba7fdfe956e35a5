"""The pace of an instrument that is always on: a reading for every frame, or one in every `interval_s`."""

from onprobe_edge.service import RETRY_MS
from onprobe_shared import flags as flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onprobe_edge import Reading
    from onprobe_edge.service import Service


class Pace:
    def __init__(self, service: "Service") -> None:
        self._service, self._interval_ms = service, int(1000 * service.config["interval_s"])
        self.reset()

    def reset(self) -> None:
        self._heard_ms = self._due_ms = self._retry_ms = self._service.now_ms
        self.listening = self._wanted = False

    def close(self) -> None:
        pass

    def measuring_ms(self) -> int:
        return 0

    def step(self) -> "Reading | None":
        service = self._service
        now_ms, latest = service.now_ms, service.latest
        if service.requested:
            service.requested, self._wanted, self._due_ms = False, True, min(self._due_ms, now_ms)
        if not service.connected:
            self.listening = False
            if now_ms < self._retry_ms:
                service.rest_ms = self._retry_ms - now_ms
                return None
            self._heard_ms = now_ms
            service.connect()
        instrument, due = service.instrument, now_ms >= self._due_ms
        rests = self._interval_ms and instrument.ASKS
        if rests and not self.listening:
            if not due:
                service.rest_ms = min(RETRY_MS, self._due_ms - now_ms)
                return None
            if service.stream and service.system.waiting(service.stream):  # it must not pass for the answer
                service.connect()
            self._heard_ms = max(self._heard_ms, self._due_ms)
            instrument.wake(instrument.averager.scans if instrument.averager else 1)
        self.listening = True
        # This comes before reading, so that frames left in a buffer by a long stall never pass for fresh.
        if now_ms - self._heard_ms >= service.patience_ms():
            return service.silence()
        if instrument.averager and not due:  # its scans would be an interval old
            instrument.averager.reset()
        frame = service.hear()
        if not frame:
            return None
        if not due:
            self.listening = not instrument.ASKS  # which it may only just have shown
            if not (frame.flags and latest and not latest.flags & flag.UNUSABLE):  # damage upholds no value
                self._heard_ms = service.frame_ms
            return None
        self._heard_ms = service.frame_ms
        reading = service.judge(frame)
        # One damaged frame, as the first on a busy line is, must not cost a whole interval.
        if reading and (frame.flags != flag.BAD_FRAME or (latest and latest.flags & flag.BAD_FRAME)):
            self._due_ms, self._wanted = now_ms + self._interval_ms, False
            if rests:
                self.listening = False
                instrument.sleep()
        return reading

    def failed(self, bits: int) -> "Reading | None":
        """A fault that lasts gives one reading in every `silent_s`."""
        service, latest = self._service, self._service.latest
        now_ms, wanted = service.now_ms, self._wanted
        self._due_ms, self._retry_ms = now_ms, now_ms + (0 if bits == flag.SILENT else RETRY_MS)
        self.listening = self._wanted = False
        if latest and latest.flags & bits and now_ms - service.latest_ms < service.silent_ms and not wanted:
            return None
        reading: "Reading" = service.table.unusable(bits)
        return reading
