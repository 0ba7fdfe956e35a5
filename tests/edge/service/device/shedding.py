"""What tables give for ordinary and odd spectra, before and after the service has dropped their binding code."""

import onprobe_edge
from onprobe_edge.service import tables


class Service:
    config = {"folder": ".", "link": True}  # noqa: RUF012
    table, running, doubts = None, True, 0

    def __init__(self):
        self.system = self

    def use(self, table):
        self.table = table

    def feed(self):
        pass

    def trouble(self, name, text):
        if text:
            raise AssertionError(text)


def tried(table):
    count, extras = table.channels, {name: 10.0 for name in table.extras}
    ramp = [0.2 + at / count for at in range(count)]
    spectra = (
        ramp,
        [0.5] * count,
        [float("nan")] * count,
        [1e30 * each for each in ramp],
        [-each for each in ramp],
    )
    readings = [table.self_test()] + [table.predict(each, extras) for each in spectra]
    return [(each.value, each.flags) for each in readings]


def readings(count):
    whole, shed = [], []
    for at in range(count):
        table, service = onprobe_edge.load("%d.opt" % at), Service()
        whole += tried(table)
        service.config["serial"] = str(table.description.get("serial", ""))
        tables.start(service, "%d.opt" % at)
        shed += tried(service.table)
    return whole, shed
