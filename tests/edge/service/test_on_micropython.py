"""The service on real MicroPython, with a stand-in for `machine`."""

import os
import struct

import pytest

import onprobe
from onprobe.fitting.sensor_cal import import_cal
from onprobe.probes.replays.recordings import predict_recording
from onprobe.probes.service_options import as_json
from onprobe_edge.service.modbus import crc16
from onprobe_shared import link
from replays import as_lines, table
from services import ROWS, on_micropython
from simulated import mixtures

# The full 50,000 take minutes: ONPROBE_FRAMES=50000 pytest -s -k suna_probe
FRAMES = int(os.environ.get("ONPROBE_FRAMES", 2000))


def config(model, **options):
    return as_json(onprobe.ServiceOptions(**{"output": "none"} | options).config(model, on_board=True))


def test_after_a_cut_at_any_write_of_an_update_the_old_or_the_new_table_starts():
    tables = [table(seed, value_only=True) for seed in range(3)]
    files = {f"{at}.opt": each.data for at, each in enumerate(tables)} | {"probe.json": config(tables[0])}
    results = on_micropython("power_cuts", "updates()", files)
    a, b, c = (each.edge.id for each in tables)
    states = [(a, None), (b, a), (c, b), (a, c), (c, a)]  # the table, and the one to roll back to
    print("cuts:", sum(map(len, results)))
    assert len(results) == 8
    for at, outcomes in enumerate(results):
        old, new = states[at // 2 : at // 2 + 2]
        switch = outcomes.index(new)
        assert switch > 0
        assert outcomes == [old] * switch + [new] * (len(outcomes) - switch)


def test_the_same_holds_for_a_table_that_is_tried_after_a_restart():
    old, new = table(0, value_only=True), table(1, value_only=True)
    outcomes = on_micropython(
        "power_cuts", "trial()", {"0.opt": old.data, "1.opt": new.data, "probe.json": config(old)}
    )
    print("cuts:", len(outcomes))
    assert set(outcomes) == {old.edge.id, new.edge.id}
    assert outcomes[-1] == new.edge.id


@pytest.mark.parametrize(("earlier", "count"), [(0, 3), (170, 12)], ids=["first readings", "oldest dropped"])
def test_after_a_cut_at_any_write_the_log_holds_every_acknowledged_reading(earlier, count):
    model = table(value_only=True)
    files = {"0.opt": model.data, "lines": as_lines(ROWS), "probe.json": config(model, log_kb=8, link="none")}
    cuts, spare, largest = on_micropython("power_cuts", f"logging({earlier}, {count})", files)
    print("cuts:", cuts)
    assert cuts > 4 * count
    assert spare >= 0  # all of them, or the latest 140: seven segments' worth
    assert largest <= 8 * 1024


def test_fuzzing_the_link_finds_only_clean_refusals(tmp_path):
    (tmp_path / "key").write_text("a key for this test alone")
    files = {"table.opt": table().data, "other.opt": table(1).data}
    files["probe.json"] = config(table(), key_file=tmp_path / "key")
    counts, running, troubles, free = on_micropython("link_fuzz", "run(4000)", files, heap_kb=160)
    print(counts, free)
    assert (running, troubles) == (table().edge.id, {})
    assert {name for name in counts if not name.startswith(("senseless", "intact"))} == {
        f"forged {link.DENIED}"
    }
    assert counts[f"forged {link.DENIED}"] > 500
    assert counts[f"senseless {link.REFUSED}"] > 500
    assert free[-1] > free[1] - 2048


def updated(files, name, heap_kb):
    """The table that runs after an update and any restarts that it asks for, and the heap that was free before."""
    _, free, running = on_micropython("endurance", f"update({name!r})", files, heap_kb)
    for _ in range(2):
        running = running or on_micropython("endurance", "update('')", files, heap_kb)[2]
    return running, free


def test_an_update_needs_room_for_one_table_only():
    recipe = {"model": {"kind": "pls", "components": 14}}
    spectra = [mixtures(40, channels, seed) for channels, seed in ((1000, 0), (1000, 1), (2500, 2))]
    old, new, huge = (onprobe.compile(onprobe.train(each, "a", recipe)) for each in spectra)
    files = {"table.opt": old.data, "new.opt": new.data, "huge.opt": huge.data, "probe.json": config(old)}
    files["recording"] = as_lines(spectra[0].values[:1])
    running, free = updated(files, "new.opt", 184)
    assert running == new.edge.id
    assert free < len(new)
    assert updated(files, "huge.opt", 184)[0] == new.edge.id


def test_the_complete_suna_probe_runs_in_128_kb(shared_data):
    model = onprobe.compile(import_cal(shared_data / "streams" / "suna1056_cal.csv"))
    recording = (shared_data / "streams" / "suna1056.log").read_bytes()
    files = {"table.opt": model.data, "recording": recording}
    files["probe.json"] = config(model, instrument="suna", output="0", modbus="2,de=6", log_kb=64)
    request = bytes.fromhex("0103 0000 0018 45c0")
    found = on_micropython(
        "endurance", f"frames({FRAMES}, {request})", files, heap_kb=128, timeout_s=60 + FRAMES / 10
    )
    count, flags, extremes, free, troubles, events = found
    print(found)
    expected = predict_recording(model, recording, "suna")
    assert (count, flags, troubles) == (FRAMES, 0, {})
    assert extremes == pytest.approx((expected["nitrate"].min(), expected["nitrate"].max()), abs=0.001)
    assert free[-1] > free[1] - 1024
    assert (len(events["reply"]), crc16(events["reply"])) == (53, 0)
    assert extremes[0] <= struct.unpack_from(">f", events["reply"], 3 + 2 * 16)[0] <= extremes[1]
    assert events["pin 6=1"] == events["flush"] == events["pin 6=0"] == 10
    assert min(events["feed"], events["write"]) > FRAMES
    new = onprobe.compile(import_cal(shared_data / "streams" / "suna1056_cal.csv", fit="freshwater"))
    assert updated(files | {"new.opt": new.data}, "new.opt", 128)[0] == new.edge.id
