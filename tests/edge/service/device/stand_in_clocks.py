"""The rest of the stand-in `machine`, which the tests in a small heap do without."""

import stand_in_machine as machine


class Timer:
    def __init__(self, number):
        pass

    def init(self, period, callback):
        before = machine.events.get("feed", 0)
        callback(self)
        with open("timer", "w") as file:
            file.write("every %d ms, %d feed" % (period, machine.events["feed"] - before))


class RTC:
    def datetime(self, fields):
        with open("clock", "w") as file:
            file.write(repr(fields))


machine.Timer, machine.RTC = Timer, RTC
