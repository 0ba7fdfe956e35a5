"""The s::can driver, on a stand-in and on a real unit's registers in pymodbus."""

import asyncio
import csv
import io
import os
import struct
import threading
from contextlib import closing, contextmanager
from itertools import count, islice

import numpy as np
import pytest
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

import onprobe
from onprobe_edge.instruments import InstrumentTimeout, open_instrument, spectrolyser
from onprobe_edge.pi.ports import open_serial
from onprobe_hil.instruments import Spectrolyser
from onprobe_hil.instruments.spectrolyser import modbus_frame
from onprobe_hil.readings import board_with
from onprobe_hil.replaying import replay
from onprobe_hil.stand_in import Pty
from onprobe_shared import flags as flag
from runtimes import need
from sensors import until_ended
from services import cable
from units import SCAN_NM, Clock, Port, river_scans, river_table, service_on

NITRATE, SCANS = river_scans(6)
SERVED = int(os.environ.get("SERVED_SCANS", "8"))


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def opened(unit, table=None, **settings):
    return open_instrument(
        "spectrolyser", Port(unit), table or river_table().edge, timeout_ms=30000, **settings
    )


def measured(clock, scan=SCANS[0], **options):
    unit = Spectrolyser(clock=clock, **options)
    unit.measure(scan)
    return unit


def test_the_checksum_is_the_published_one():
    assert spectrolyser.crc16(b"123456789") == 0x4B37
    assert modbus_frame(bytes.fromhex("0404020A007C")).hex() == "0404020a007cd004"


@pytest.mark.parametrize("step", [1, 3])
def test_each_scan_comes_once_on_the_tables_channels_and_nothing_is_written(clock, step):
    table = river_table(step).edge
    driver = opened(Spectrolyser(SCANS, clock=clock), table)
    due = [table.predict(scan[4:150:step].copy()) for scan in SCANS]
    assert list(until_ended(driver.measure)) == due
    assert [reading.value for reading in due] == pytest.approx(NITRATE, abs=0.02)
    assert {request[1] for request in driver.stream.sent} == {3, 4}


def test_nan_in_a_channel_in_use_gives_no_value(clock):
    assert opened(measured(clock, np.where(SCAN_NM == 250, np.nan, SCANS[0]))).measure().flags == (
        "not_finite",
    )


@pytest.mark.parametrize("at", range(1, 9))
def test_a_measurement_in_mid_read_gives_no_mixed_spectrum(clock, at):
    unit, requests = measured(clock), count()
    answer = unit.answer
    unit.answer = lambda *request: (next(requests) == at and unit.measure(SCANS[1])) or answer(*request)
    driver = opened(unit)
    np.testing.assert_array_equal(driver.read_raw().spectrum, SCANS[1])
    with pytest.raises(InstrumentTimeout):
        driver.read_raw()


@pytest.mark.parametrize("at", range(9))
@pytest.mark.parametrize("fault", ["lost", "late", "cut", "flipped", "echo", "refused", "busy"])
def test_a_reply_that_goes_wrong_is_asked_for_again(clock, fault, at):
    unit, requests, held = measured(clock), count(), []
    answer = unit.answer

    def spoiled(*request):
        reply = answer(*request)
        if next(requests) != at:
            return (held.pop() if held else b"") + reply
        held.extend([reply] * (fault == "late"))
        return {
            "cut": reply[:-9],
            "flipped": reply[:7] + bytes([reply[7] ^ 4]) + reply[8:],
            "echo": driver.stream.sent[-1] + reply + b"\0",
            "refused": modbus_frame(bytes([4, request[0] | 0x80, 4])),
            "busy": modbus_frame(bytes([4, request[0] | 0x80, 6])),
        }.get(fault, b"")

    unit.answer, driver = spoiled, opened(unit)
    frame = driver.read_raw()
    assert (frame.flags, frame.doubts, frame.problem) == (0, 0, "")
    np.testing.assert_array_equal(frame.spectrum, SCANS[0])


@pytest.mark.parametrize(
    ("register", "word", "flags"),
    [
        (120, 1 << 14, ("needs_cleaning",)),
        (120, 1 << 15, ("unit_warning",)),
        (120, 1 << 13, ("unit_warning",)),  # busy for good
        (120, 1, ("unit_fault",)),
        (136, 0x8001, ()),  # the maker's own nitrate is out of range
        (136, 8, ("unit_fault",)),  # out of the water
        (129, 1 << 7, ("unit_warning",)),
        (129, 1 << 12, ("unit_fault",)),
        (176, 8, ()),  # a parameter that the unit does not have
        (518, 0, ("bad_frame",)),
    ],
)
def test_the_units_status_becomes_flags(clock, register, word, flags):
    unit = measured(clock)
    struct.pack_into(">H", unit.inputs, 2 * register, word)
    reading = (driver := opened(unit)).measure()
    assert (reading.flags, bool(driver.frame.problem)) == (flags, bool(flags))
    assert (reading.value is None) == (flags in [("unit_fault",), ("bad_frame",)])


def test_settings_and_a_table_for_one_unit(clock):
    unit, table = measured(clock, address=9), onprobe.CompiledTable(river_table().data).edge
    unit.measure(SCANS[1], block=1)
    assert opened(unit, address=9, compensated=True).measure().value == pytest.approx(NITRATE[1], abs=0.02)
    for table.description["serial"], flags in [("13230001", ()), ("13230002", ("wrong_serial",))]:
        assert opened(unit, table, address=9).measure().flags == flags
    with pytest.raises(InstrumentTimeout):
        (driver := opened(unit)).measure()
    assert "no answer at address 4" in driver.frame.problem
    table.description["quantity"] = "counts"
    with pytest.raises(ValueError, match="gives absorbance"):
        opened(unit, table)


def test_a_spectrum_from_before_the_start_is_dated_or_refused(clock):
    unit = measured(clock)
    clock.now_s += 1500
    assert not (driver := opened(unit)).measure().flags
    assert driver.age_ms() == pytest.approx(1_500_000, abs=2000)
    clock.now_s += 86400
    assert (driver := opened(unit)).measure().flags == ("silent",)
    assert "1465 minutes ago" in driver.frame.problem


def test_half_an_hour_between_spectra_is_no_silence_but_a_stall_and_a_cut_cable_are(clock):
    unit, published = measured(clock), []
    with service_on(unit, clock, river_table(), instrument="spectrolyser") as service:
        start_s, answer = clock(), unit.answer
        for until_s, event in [
            (1800, lambda: unit.measure(SCANS[1])),
            (5600, lambda: unit.measure(SCANS[2])),
            (6000, lambda: setattr(unit, "answer", lambda *_: b"")),
            (6100, lambda: setattr(unit, "answer", answer)),
            (6200, list),
        ]:
            while clock() - start_s < until_s:
                service.step()
                if service.number > len(published):
                    published.append((round((clock() - start_s) / 20) * 20, flag.names(service.latest.flags)))
            event()
    assert published == [(0, ()), (1800, ()), (5460, ("silent",)), (5600, ()), (6060, ("silent",))]


@pytest.mark.parametrize("pace", [{"cycle_s": 300}, {"interval_s": 300}])
def test_a_probe_that_rests_gives_each_spectrum_once_with_the_time_it_was_measured(clock, pace):
    unit, start_s, entries = Spectrolyser(clock=clock, interval_s=500), clock() + 70, {}
    clock.now_s, measured_s = start_s, []
    with service_on(unit, clock, river_table(), instrument="spectrolyser", **pace) as service:
        while clock() < start_s + 1900:
            if clock() >= start_s + 500 * len(measured_s):
                unit.measure(SCANS[len(measured_s)])
                measured_s.append(clock())
            service.step()
            entries[service.number] = service.latest
    entries = list(filter(None, entries.values()))
    assert [entry.flags for entry in entries] == [0] * 4
    assert [entry.numbers[2] for entry in entries] == pytest.approx(NITRATE[:4], abs=0.02)
    assert [entry.time for entry in entries] == pytest.approx(measured_s, abs=3)


@pytest.mark.parametrize("runtime", ["numpy", "micropython"])
def test_record_predict_and_hil_with_faults(cli, tmp_path, monkeypatch, runtime):
    need(runtime)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(spectrolyser, "QUICK_MS", 1)
    river_table().save("t.opt")
    nitrate, scans = river_scans(16)
    with closing(Pty(Spectrolyser(scans, address=7))) as line:
        line.start()
        options = ["--port", line.path, "--frames", 16, "--set", "address=7"]
        cli("record", "--instrument", "spectrolyser", *options, "-o", "r.opr")
    for command in (["predict", "--instrument", "spectrolyser"], ["hil", "--runtime", runtime]):
        rows = csv.DictReader(io.StringIO(cli(*command, "t.opt", "r.opr").stdout))
        assert [float(row["nitrate"]) for row in rows] == pytest.approx(nitrate, abs=0.02)
    faults = ["--faults", "all", "--fault-rate", 0.5]
    assert "None was let through" in cli("hil", "t.opt", "r.opr", "--runtime", runtime, *faults).stderr


@contextmanager
def in_pymodbus(shared_data, scans, seconds):
    """The port of the dumped unit, whose clock stands still. Each scan but the last gives way to the next once it
    has been read and its time has been seen twice more. The third gives way in the middle of being read.
    """
    dump = np.zeros((5, 4628), int)
    for row in csv.DictReader((shared_data / "streams" / "scan_registers.csv").read_text().splitlines()):
        if int(row["register"]) < 4628:
            dump[int(row["function"]), int(row["register"])] = int(row["hex"], 16)
    state = {"scan": 0, "looks": 0}

    async def serve(function, start, address, count, registers, values):
        assert function in (3, 4)
        if address + count == 964:
            state["looks"] = 1
        elif address == 512 and state["looks"]:
            state["looks"] += 1
        if (state["looks"] > 3 or (state["scan"], address) == (2, 646)) and state["scan"] + 1 < len(scans):
            state.update(scan=state["scan"] + 1, looks=0)
        if function == 4 and len(scans):
            floats = scans[state["scan"]].astype(">f4").view(">u2").tolist()
            registers[522 - start : 522 - start + len(floats)] = floats
            registers[514 - start : 516 - start] = divmod(seconds + 1800 * state["scan"], 65536)

    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    blocks = ([SimData(0, values=words.tolist(), datatype=DataType.REGISTERS)] for words in dump[3:])
    device, loop = SimDevice(4, (bits, bits, *blocks), action=serve), asyncio.new_event_loop()

    async def start(port):
        server = ModbusSerialServer(device, port=port, baudrate=38400)
        await server.serve_forever(background=True)
        return server

    with cable() as (theirs, ours), closing(loop):
        server = loop.run_until_complete(start(theirs))
        (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
        try:
            yield ours
        finally:
            asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def test_the_real_units_own_spectrum(shared_data):
    with in_pymodbus(shared_data, [], 0) as port, open_serial({"name": port, "baud": 38400}) as line:
        frame = open_instrument("spectrolyser", line, river_table().edge, timeout_ms=30000).read_raw()
    assert (frame.flags, frame.doubts) == (0, 0)
    assert [frame.spectrum[at] for at in (8, 22, 208)] == pytest.approx([4.31625, 4.05132, 3.25025], abs=1e-5)
    assert np.flatnonzero(np.isfinite(frame.spectrum))[[0, -1]].tolist() == [8, 213]


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_measured_scans_in_the_real_units_registers_give_predicts_values(cli, shared_data, tmp_path, runtime):
    spectra = onprobe.read_spectra(shared_data / "tables" / "stream_uv.csv")
    recipe = {
        "steps": [{"op": "range", "start": 220, "stop": 400}],
        "model": {"kind": "pls", "components": 4},
    }
    table = onprobe.compile(onprobe.train(spectra.rows(np.arange(100)), "nitrate", recipe))
    table.save(tmp_path / "t.opt")
    served = spectra.rows(np.linspace(0, 613, SERVED).astype(int))
    due = onprobe.predict(table, served.rows(np.arange(SERVED) != 2))
    scans = np.where((served.axis < 220) | (served.axis > 732.5), np.nan, served.values)
    with in_pymodbus(shared_data, scans, 1287676213) as port:
        if runtime == "cpython":
            run = ["run", tmp_path / "t.opt", "--instrument", "spectrolyser", "--port", port]
            rows = list(csv.DictReader(io.StringIO(cli(*run, "--count", len(due)).stdout)))
            found = [(float(row["nitrate"]), tuple(filter(None, row["flags"].split("|")))) for row in rows]
        else:
            need(runtime)
            with board_with(table.data, runtime, spare_kb=64) as board, closing(Line(port)) as line:
                readings = islice(replay(board, line, "spectrolyser"), len(due))
                found = [(reading.value, reading.flags) for reading in readings]
    values, flags = zip(*found, strict=True)
    print("largest difference:", np.abs(values - due["nitrate"]).max())
    assert values == pytest.approx(due["nitrate"], abs=1e-3)
    assert list(flags) == due.flags


class Line:
    """A StandIn that is whatever answers on a serial port."""

    def __init__(self, path):
        self._port = open_serial({"name": path, "baud": 38400})
        self.write, self.close = self._port.write, self._port.close

    def read(self, most):
        return self._port.read(most) or None
