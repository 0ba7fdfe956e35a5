"""`hil` counts the frames of an instrument that is asked without the help of its driver."""

import itertools

import pytest

from onprobe_edge.instruments import open_instrument
from onprobe_hil.instruments import NirscanNano, PolledSuna, Spectrolyser, suna_binary
from onprobe_hil.protocols import PROTOCOLS
from sensors import DARK, SERIAL, counts, nitrate_table
from units import NANO_NM, Clock, Port, river_scans, river_table, soil_light, soil_table


@pytest.mark.parametrize(
    ("name", "settings"),
    [("spectrolyser", {}), ("nirscan", {}), ("suna_polled", {}), ("suna_polled", {"warm_frames": "2"})],
)
def test_the_count_is_that_of_the_frames_that_were_read(name, settings, monkeypatch):
    clock, amounts = Clock(monkeypatch), itertools.count()
    if name == "spectrolyser":
        unit, table = Spectrolyser(river_scans(6)[1], clock=clock), river_table()
    elif name == "nirscan":
        unit, table = NirscanNano(lambda: soil_light(1)[1][0], NANO_NM), soil_table()
    else:
        unit = PolledSuna(lambda at: suna_binary(counts(next(amounts)), DARK, SERIAL, light=at > 0), clock)
        table = nitrate_table()
    driver = open_instrument(name, port := Port(unit), table.edge, timeout_ms=60000, **settings)
    for read in range(1, 6):
        assert not driver.read_raw().flags
        assert PROTOCOLS[name].frames_in(bytes(port.received), settings) == read
