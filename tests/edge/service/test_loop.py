"""The loop, on wires in memory and a clock that the tests move."""

import copy
import csv
import io
import json
import struct
from types import SimpleNamespace

import pytest

import onprobe
import soils
from onprobe.probes.logs import stored_segments, write_log
from onprobe_edge import instruments
from onprobe_edge.pi.service import complain
from onprobe_edge.service import log, read_config, tables
from onprobe_edge.service.modbus import crc16
from onprobe_shared import flags
from replays import as_lines, table
from services import LINE, ROWS, table_named


def logged(folder, format="csv"):
    write_log(text := io.StringIO(), stored_segments(folder), format)
    return text.getvalue()


def modbus(probe, request):
    probe.modbus.waiting += request
    probe.advance()
    probe.advance(10)
    return probe.modbus.take()


def framed(data):
    return data + struct.pack("<H", crc16(data))


def test_each_frame_is_printed_and_logged_with_its_table(bench, tmp_path):
    probe = bench()
    probe.advance(data=as_lines(ROWS))
    for _ in ROWS:
        probe.advance()
    assert [row["id"] for row in probe.rows()] == list("12345678")
    assert {row["table"] for row in probe.rows()} == {table().edge.id}
    expected = [table().edge.predict(row).value for row in ROWS]
    assert [float(row["y"]) for row in probe.rows()] == pytest.approx(expected, rel=1e-6)
    assert logged(tmp_path) == probe.console.sent.decode()
    assert probe.feeds > 8


@pytest.mark.parametrize("name", ['=cmd("x"), µ\nM', "t2"])
def test_a_targets_name_stays_text(bench, tmp_path, name):
    probe = bench(table_named(name))
    probe.advance(data=LINE)
    assert next(csv.reader(io.StringIO(probe.console.sent.decode())))[1] == {"t2": "t2_value"}.get(
        name, "'" + name
    )
    assert list(json.loads(logged(tmp_path, "json"))["results"]) == [name]


def test_a_soil_goes_by_its_name_as_in_predict(bench, tmp_path):
    probe = bench(model := soils.compiled())
    spectrum = soils.FRESH.rows([0])
    probe.advance(data=",".join(map(str, spectrum.values[0])).encode() + b"\n1,2\n")
    onprobe.predict(model, spectrum).write_csv(text := io.StringIO())
    (expected,), (good, bad) = csv.DictReader(io.StringIO(text.getvalue())), probe.rows()
    assert list(good) == [*expected, "time", "table"]
    assert (good["soil"], bad["soil"]) == (spectrum.labels("soil")[0], "")
    for name in ("nitrate", "soil_margin", "q"):
        assert float(good[name]) == pytest.approx(float(expected[name]), rel=1e-3)
    assert logged(tmp_path) == probe.console.sent.decode()
    found = [json.loads(line)["results"]["soil"]["value"] for line in logged(tmp_path, "json").splitlines()]
    assert found == [good["soil"], None]


def test_a_clock_that_was_never_set_gives_the_uptime(bench, monkeypatch):
    probe = bench(format="json")
    monkeypatch.setattr("time.time", lambda: 1609459200)  # where a Pico starts
    probe.advance(7000, LINE)
    monkeypatch.setattr("time.time", lambda: 1800000000)
    probe.advance(data=b"1,2\n")
    first, second = map(json.loads, probe.console.sent.splitlines())
    assert (first["time"], second["time"]) == ("PT7S", "2027-01-15T08:00:00Z")
    assert (second["flags"], second["results"]["y"]["value"]) == (["bad_frame"], None)


def test_silence_and_unplugging_are_faults_and_end_by_themselves(bench):
    probe = bench(silent_s=10)
    probe.advance(data=LINE + LINE[:40])
    probe.advance(9999)
    assert probe.flags() == [""]
    probe.advance(1)
    probe.advance(10_000)
    probe.advance(data=LINE[40:] + LINE)  # the halves of a frame on either side of a fault are not joined
    probe.instrument.error = OSError(5, "gone")
    for _ in range(15):
        probe.advance(1000)
    probe.instrument.error = None
    probe.advance(1000, LINE)
    assert probe.flags() == ["", "silent", "silent", "bad_frame", "", "disconnected", "disconnected", ""]
    assert all(row["y"] == "" for row in probe.rows() if row["flags"])
    assert not probe.service.troubles


def test_frames_that_waited_out_a_stall_do_not_pass_for_fresh(bench):
    probe = bench()
    probe.instrument.waiting += LINE * 3
    probe.advance(3_600_000)
    probe.advance()
    assert probe.flags() == ["silent"]


def test_slow_scans_that_are_being_averaged_are_not_silence(bench):
    probe = bench(settings={"scans": "3"}, silent_s=10)
    for _ in range(3):
        probe.advance(8000, LINE)
    assert probe.flags() == [""]


def test_the_interval_thins_the_readings(bench):
    probe = bench(interval_s=100, silent_s=30, settings={"stuck_after": 0})
    for _ in range(21):
        probe.advance(10_000, LINE)
    assert probe.flags() == ["", "", ""]


def test_one_damaged_frame_does_not_cost_an_interval_and_many_do_not_fill_the_log(bench):
    probe = bench(interval_s=100, silent_s=200)
    probe.advance(data=LINE[40:] + LINE * 3)
    probe.advance(100_000, LINE[40:] * 9)
    assert probe.flags() == ["bad_frame", "", "bad_frame", "bad_frame"]


@pytest.mark.parametrize(("interval_s", "damaged"), [(0, 3), (100, 2)])
def test_an_old_scan_is_not_averaged_with_a_new_one(bench, interval_s, damaged):
    probe = bench(settings={"scans": "2"}, interval_s=interval_s, silent_s=200)
    probe.advance(data=as_lines(ROWS[1:2]) + b"1,2\n" * damaged + b"\n" * 400)
    probe.advance(100_000, LINE * 2)
    assert float(probe.rows()[-1]["y"]) == pytest.approx(table().edge.predict(ROWS[0]).value, rel=1e-6)


def test_a_line_that_stalls_within_its_first_number_gives_no_value(bench):
    probe = bench(silent_s=10)
    probe.advance(data=LINE[:3])
    probe.advance(10_000)
    probe.advance()
    probe.advance(data=LINE[3:] + LINE)
    assert probe.flags() == ["silent", "bad_frame", ""]


def test_the_services_clock_keeps_time_however_often_it_is_read(bench, monkeypatch):
    ticks_ms, probe, now_ns = instruments.ticks_ms, bench(), 0
    monkeypatch.setattr("onprobe_edge.instruments.monotonic_ns", lambda: now_ns)
    monkeypatch.setattr("onprobe_edge.service.ticks_ms", ticks_ms)
    for now_ns in range(0, 1_900_000_001, 1_900_000):  # noqa: B007
        probe.service.step()
    assert probe.service.now_ms == 1900


def test_a_boards_ticks_may_wrap_around(bench, monkeypatch):
    probe, period = bench(silent_s=10), 1 << 30
    monkeypatch.setattr("onprobe_edge.service.ticks_ms", lambda: (probe.now_ms - 15_000) % period)
    monkeypatch.setattr(
        "onprobe_edge.service.ticks_diff", lambda new, old: (new - old + period // 2) % period - period // 2
    )
    probe.restart()
    for duration_ms in (9000, 9000, 9000, 10_000):
        probe.advance(duration_ms, LINE)
    assert (probe.flags(), probe.service.now_ms) == (["", "", "", "silent"], 37_000)


def test_an_update_that_reorders_the_soils_differs_for_a_logger():
    edge = soils.compiled().edge
    other, library = copy.copy(edge), edge.library | {"names": edge.library["names"][::-1]}
    other.description = edge.description | {"library": library}
    assert tables.interface(other) != tables.interface(edge)


def test_any_object_with_a_tables_interface_will_do_and_its_error_is_a_fault(bench):
    class Other:
        failing = None

        def __getattr__(self, name):
            return getattr(table().edge, name)

        def predict(self, spectrum, extras):
            if self.failing:
                raise self.failing
            return table().edge.predict(spectrum)._replace(flags=("q", "flag_25"))

    probe, other = bench(), Other()
    probe.restart(other)
    for other.failing in (None, ZeroDivisionError(), None):
        probe.advance(1000, LINE)
    assert probe.flags() == ["q|flag_25", "fault", "q|flag_25"]
    other.failing = MemoryError()
    for _ in range(5):
        assert probe.service.running
        probe.advance(1000, LINE)
    assert not probe.service.running


def test_errors_in_logging_and_publishing_stop_nothing_else(bench, tmp_path):
    probe = bench(modbus="modbus")
    (tmp_path / "log").write_text("in the way")
    probe.console.error = OSError(5, "gone")
    probe.advance(data=LINE * 3)
    reply = modbus(probe, framed(bytes([1, 3, 0, 0, 0, 8])))
    assert struct.unpack(">4H2I", reply[3:-2]) == (1, 0, 0b1100, 1, 0, 3)
    assert len(probe.complaints) == 2
    (tmp_path / "log").unlink()
    probe.console.error, probe.modbus.error = None, OSError(5, "gone")
    probe.advance(1000, LINE)
    assert [row["id"] for row in probe.rows()] == ["4"]
    assert logged(tmp_path) == probe.console.sent.decode()
    assert list(probe.service.troubles) == ["modbus"]


def test_the_log_is_bounded_and_numbers_go_on_after_a_restart(bench, tmp_path):
    probe = bench(log_kb=8)
    for count in range(400):
        probe.advance(data=LINE)
        if count % 97 == 0:
            probe.restart()
    assert sum(path.stat().st_size for path in (tmp_path / "log").iterdir()) <= 8192
    numbers = [int(row["id"]) for row in csv.DictReader(io.StringIO(logged(tmp_path)))]
    assert numbers == list(range(401 - len(numbers), 401))
    assert len(numbers) > 140


def test_a_log_torn_at_any_byte_loses_only_that_record(bench, tmp_path):
    """As FAT or a Pi's card may leave it."""
    probe = bench()
    probe.advance(data=LINE * 3)
    (path,) = (tmp_path / "log").iterdir()
    whole, lines = path.read_bytes(), logged(tmp_path).splitlines()[1:]
    for size in range(len(whole)):
        for other in (tmp_path / "log").iterdir():
            other.unlink()
        path.write_bytes(whole[:size])
        probe.restart()
        probe.advance(data=LINE)
        *kept, new = logged(tmp_path).splitlines()[1:]
        assert kept == lines[: max(0, 3 + (size - len(whole)) // 44)]
        assert int(new.split(",")[0]) > len(kept)


def test_a_full_flash_drops_old_readings_for_new_ones(bench, tmp_path, monkeypatch):
    def store(path, data, mode="wb", store=log.store):
        if sum(each.stat().st_size for each in (tmp_path / "log").iterdir()) + len(data) > 4000:
            raise OSError(28, "full")
        store(path, data, mode)

    monkeypatch.setattr(log, "store", store)
    probe = bench(log_kb=8)
    for _ in range(200):
        probe.advance(data=LINE)
    numbers = [int(row["id"]) for row in csv.DictReader(io.StringIO(logged(tmp_path)))]
    assert numbers == list(range(201 - len(numbers), 201))
    assert len(numbers) > 50


def test_modbus_finds_its_request_among_other_traffic(bench):
    assert crc16(b"123456789") == 0x4B37
    probe = bench(modbus="modbus,address=7")
    request = framed(bytes([7, 4, 0, 0, 0, 2]))
    reply = framed(bytes([7, 4, 4, 0, 1, 0, 3]))
    assert modbus(probe, b"\0\xff" * 300 + request) == reply
    assert modbus(probe, request[:3]) + modbus(probe, request[3:]) == reply
    broadcast, other = framed(b"\0" + request[1:-2]), framed(b"\x08" + request[1:-2])
    for ignored in (reply, request[:-1] + b"?", broadcast, other, request + other):
        assert modbus(probe, ignored) == b""
    assert modbus(probe, framed(bytes([7, 3, 0, 0, 0, 126])))[:3] == bytes([7, 0x83, 3])


def test_flag_names_give_their_bits_back():
    assert [flags.bits(flags.names(1 << bit | 1)) for bit in range(30)] == [1 << bit | 1 for bit in range(30)]


def test_newer_formats_are_named(tmp_path, cli):
    (tmp_path / "probe.json").write_bytes(b'\xef\xbb\xbf{"version": 2}')
    with pytest.raises(ValueError, match=r"version 2 .* version 1"):
        read_config(str(tmp_path / "probe.json"))
    assert "no log" in cli("log", tmp_path, status=2).stderr
    assert "not a probe's log" in cli("log", tmp_path / "probe.json", status=2).stderr
    (tmp_path / "0000000001.opl").write_bytes(b"\x89OPL\2\0\0\0")
    assert "log version 2, and this onprobe reads 1" in cli("log", tmp_path, status=2).stderr


def test_a_complaint_is_one_write_so_no_reading_can_land_within_it(monkeypatch):
    written = []
    monkeypatch.setattr("sys.stderr", SimpleNamespace(write=written.append, flush=bool))
    complain("broker: down")
    assert written == ["onprobe: broker: down\n"]
