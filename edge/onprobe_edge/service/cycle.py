"""The pace of an instrument that sleeps between readings. docs/guides/service.md describes it.

On each of the clock's marks: switch on, wipe, warm up, drop the first frames, take a burst, and switch off.
Each cycle gives exactly one reading, which is the burst's median or a fault.
"""

from array import array

from onprobe_edge.instruments import doubted
from onprobe_edge.service import CLOCK_SET, RETRY_MS
from onprobe_shared import flags as flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge import Reading
    from onprobe_edge.service import Service

# Between looks at the clock, which take a board time and heap; and in the second before a mark.
LOOK_MS, NEAR_MARK_MS = 10000, 100


class Switch:
    """A pin, or none. `on` in its settings is the level that switches it on."""

    def __init__(self, system: "Any", pin: "dict[str, Any] | None") -> None:
        self._on = pin["on"] if pin else 1
        self.pin: "Any" = pin and system.output_pin(pin["name"], 1 - self._on)
        self._state = False

    def set(self, state: bool) -> None:
        if self.pin is not None and state != self._state:
            self.pin(self._on if state else 1 - self._on)
        self._state = state


class Pace:
    def __init__(self, service: "Service") -> None:
        settings = service.config["cycle"]
        self._service, self._period_s = service, settings["period_s"]
        self._drop, self._burst = settings["drop"], settings["burst"]
        self._wipe_ms = int(1000 * settings["wipe_s"])
        self._ready_ms = self._wipe_ms + int(1000 * settings["warm_up_s"])
        self._power, self._wiper = (Switch(service.system, settings[name]) for name in ("power", "wiper"))
        self._awake = False
        self._began_ms = self._listened_ms = self._look_ms = 0
        seconds = service.time()
        self._mark = (
            seconds // self._period_s if seconds >= CLOCK_SET else -1
        )  # without a clock, begin at once
        self.reset()

    def reset(self) -> None:
        """For another table. A burst that is under way begins again."""
        table = self._service.table
        self._spectra: "list[Any]" = []  # the old ones leave the heap first
        if table:
            self._spectra = [array("f", bytes(4 * table.channels)) for _ in range(self._burst)]
        else:
            self._wiper.set(False)
            self._power.set(False)
        self._began_ms = self._service.now_ms
        self._forget()

    def _forget(self) -> None:
        self.listening = False
        self._usable: "list[Any]" = []  # value, place among the spectra, reading, extras and time of each
        self._unusable: "Reading | None" = None
        self._count = self._dropped = self._damaged = self._retry_ms = self._heard_ms = 0

    def close(self) -> None:
        for switch in (self._wiper, self._power):
            switch.set(False)
            self._service.system.close_port(switch.pin)

    def measuring_ms(self) -> int:
        return self._ready_ms + self._listened_ms

    def step(self) -> "Reading | None":
        service = self._service
        if not self._awake:
            return self._sleep()
        elapsed_ms = service.now_ms - self._began_ms
        self._power.set(True)
        self._wiper.set(elapsed_ms < self._wipe_ms)
        until_ms = self._wipe_ms if elapsed_ms < self._wipe_ms else max(self._ready_ms, self._retry_ms)
        if elapsed_ms < until_ms:
            service.rest_ms = min(RETRY_MS, until_ms - elapsed_ms)
            return None
        if not self.listening:
            self._heard_ms = service.now_ms
            service.connect()
            averager = service.instrument.averager
            service.instrument.wake(self._drop + self._burst * (averager.scans if averager else 1))
            self.listening = True
        if service.now_ms - self._heard_ms >= service.patience_ms():
            return service.silence()
        frame = service.hear()
        return self._take(frame) if frame else None

    def failed(self, bits: int) -> "Reading | None":
        """A port that is not there yet is tried again, since USB takes seconds to appear after power-on."""
        service, self.listening = self._service, False
        elapsed_ms = service.now_ms - self._began_ms
        if bits == flag.DISCONNECTED and self._awake and elapsed_ms - self._ready_ms < service.silent_ms:
            self._forget()
            self._retry_ms = elapsed_ms + RETRY_MS
            return None
        return self._finish(service.table.unusable(bits))

    def _sleep(self) -> "Reading | None":
        service = self._service
        if service.connected:  # an update has tried the driver
            service.disconnect()
        if not service.requested:
            if service.now_ms < self._look_ms:
                service.rest_ms = min(RETRY_MS, self._look_ms - service.now_ms)
                return None
            mark, past_s = divmod(service.time(), self._period_s)
            if mark == self._mark:
                left_ms = 1000 * (self._period_s - past_s - 1)
                service.rest_ms = NEAR_MARK_MS
                self._look_ms = service.now_ms + min(LOOK_MS, left_ms)
                return None
        self._awake, self._began_ms, self._look_ms = True, service.now_ms, 0
        latest, overdue_s = service.latest, 2 * self._period_s + service.measuring_s()
        if latest and service.now_ms - service.latest_ms > 1000 * overdue_s:
            service.frame_ms, service.inputs = (
                service.now_ms,
                None,
            )  # the loop stood still: withdraw the value
            reading: "Reading" = service.table.unusable(flag.SILENT)
            return reading
        return None

    def _take(self, frame: "Any") -> "Reading | None":
        service = self._service
        self._heard_ms = service.frame_ms
        if frame.flags == flag.BAD_FRAME:  # the next may be whole
            self._damaged += 1
            return self._finish(service.judge(frame)) if self._damaged > self._drop + self._burst else None
        if self._dropped < self._drop and not frame.flags:
            self._dropped += 1
            return None
        reading = service.judge(frame)
        if not reading:
            return None
        self._count += 1
        if reading.value is None:
            self._unusable = reading
        else:
            spectrum, extras = service.inputs
            place = len(self._usable)
            memoryview(self._spectra[place])[:] = spectrum
            self._usable.append((reading.value, place, reading, dict(extras), service.frame_ms))
        if self._count < self._burst:
            return None
        if reading is not self._unusable:
            service.inputs = None
        return self._finish(self._unusable)

    def _finish(self, otherwise: "Reading | None") -> "Reading | None":
        """The median, if more than half of the burst had a value."""
        service, usable, listening = self._service, self._usable, self.listening
        if listening:
            self._listened_ms = service.now_ms - self._began_ms - self._ready_ms
        self._awake = service.requested = False
        self._mark = service.time() // self._period_s
        self._forget()
        try:
            if listening:
                service.instrument.sleep()
        except OSError:  # the readings are in already
            pass
        finally:
            service.disconnect()
            self._wiper.set(False)
            self._power.set(False)
        return self._median(sorted(usable)) if 2 * len(usable) > self._burst else otherwise

    def _median(self, usable: "list[Any]") -> "Reading":
        """The middle frame by the first target, so that values, distances and spectrum belong together.

        It also gets the flags that most of the burst had, and any that the instrument raised.
        """
        service, count = self._service, len(usable)
        _, place, reading, extras, service.frame_ms = usable[(count - 1) // 2]
        spectrum, bits = self._spectra[place], 0
        if count % 2 == 0:
            _, place, upper, upper_extras, _ = usable[count // 2]
            bits = flag.bits(reading.flags) | flag.bits(upper.flags)
            for channel, number in enumerate(self._spectra[place]):
                spectrum[channel] = (spectrum[channel] + number) / 2
            extras = {name: (extras[name] + upper_extras[name]) / 2 for name in service.table.extras}
            reading = service.table.predict(spectrum, extras)
        raised = [name for each in usable for name in each[2].flags]
        bits |= flag.bits(tuple(set(raised))) & flag.OF_INSTRUMENT
        bits |= flag.bits(tuple(name for name in set(raised) if 2 * raised.count(name) > count))
        service.inputs = spectrum, extras
        return doubted(reading, bits)
