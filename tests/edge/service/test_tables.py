"""A probe never runs another table than the one it was given without saying so."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import onprobe
from onprobe_shared import link
from replays import as_lines, simulated, table
from services import LINE, ROWS, Host, on_micropython, table_in


@pytest.fixture
def host(bench):
    """Deployed in g/kg, and then updated to %."""
    host = Host(bench(table_in("g/kg", 10), link="link", modbus="modbus"))
    assert host.update(table_in("%").data, force=True).kind == link.DONE
    return host


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def zero_states(folder):
    for path in folder.glob("state*"):
        path.write_bytes(bytes(path.stat().st_size))


DAMAGE = {
    "states zeroed": zero_states,
    "states removed": lambda folder: [path.unlink() for path in folder.glob("state*")],
    "a bit of the slot": lambda folder: flip(folder / "slot1.opt", -30),
    "slot removed": lambda folder: (folder / "slot1.opt").unlink(),
    "states and slot": lambda folder: (zero_states(folder), flip(folder / "slot1.opt", -30)),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("linked", [True, False], ids=["link", "no link"])
def test_a_fallback_to_another_unit_flags_every_reading_through_restarts(host, tmp_path, damage, linked):
    probe = host.probe
    DAMAGE[damage](tmp_path)
    probe.config["link"] = linked and probe.config["link"]
    for _ in range(2):
        probe.restart()
        probe.console.take()
        probe.advance(data=LINE + b"1,2\n")
        assert probe.flags() == ["fallback", "bad_frame|fallback"]
        probe.advance(data=LINE)
        registers = probe.registers()
        assert (registers.status, registers.troubles, np.isnan(registers.value)) == (1, 2, True)
        assert f"{table_in('g/kg', 10).edge.id} runs instead" in probe.complaints[-1]
        if linked:  # a host's visit writes the state, and an update that it breaks off clears the slots
            host.ask(link.BEGIN, table().data[:16])


@pytest.mark.parametrize("damage", list(DAMAGE)[:4])
def test_after_a_fallback_it_is_the_lost_meaning_that_needs_no_force(host, tmp_path, damage):
    DAMAGE[damage](tmp_path)
    host.probe.restart()
    assert b"--force" in host.update(table_in("g/kg", 10).data).payload
    host.probe.advance(data=LINE)
    assert host.update(table_in("%").data).kind == link.DONE
    host.probe.advance(data=LINE)
    assert (host.probe.flags()[0], host.probe.service.latest.flags) == ("fallback", 0)
    assert not host.probe.service.troubles


@pytest.mark.parametrize("damage", list(DAMAGE)[:4])
def test_a_fallback_with_the_same_meaning_is_reported_and_not_flagged(bench, tmp_path, damage):
    probe = bench(link="link")
    Host(probe).update(table(1).data)
    DAMAGE[damage](tmp_path)
    probe.restart()
    probe.advance(data=LINE)
    assert probe.flags() == [""]
    assert "runs instead" in probe.service.troubles["table"]


def test_an_update_stays_without_the_link_and_outlasts_damage_to_the_deployed_table(host, tmp_path):
    host.probe.config["link"] = None
    for at in (100, 13, 0):  # its content, its id, its magic
        flip(tmp_path / "table.opt", at)
        host.probe.restart()
        assert (host.table, host.probe.service.troubles) == (table_in("%").edge.id, {})


def test_no_flipped_bit_in_one_copy_of_the_state_is_believed(host, tmp_path):
    for path in tmp_path.glob("state*"):
        for at in range(path.stat().st_size):
            flip(path, at)
            host.probe.restart()
            assert (host.table, host.probe.service.troubles) == (table_in("%").edge.id, {}), (path, at)
            flip(path, at)


def test_an_update_compares_the_whole_axis(bench):
    spectra = simulated()
    bent = spectra.axis + np.sin(np.linspace(0, np.pi, len(spectra.axis))).round(6)
    recipe = {"model": {"kind": "pls", "components": 3}}
    straight, other = (onprobe.train(each, "y", recipe) for each in (spectra, replace(spectra, axis=bent)))
    host, data = Host(bench(onprobe.compile(straight), link="link")), onprobe.compile(other).data
    assert host.update(data).kind == link.REFUSED
    assert host.update(data, force=True).kind == link.DONE
    assert host.ask(link.ROLL_BACK, onprobe.compile(straight).data[12:16]).payload  # it says that they differ


@pytest.mark.parametrize("suits", [True, False], ids=["same meaning", "another unit"])
def test_without_room_to_switch_an_update_is_judged_after_a_restart(bench, monkeypatch, suits):
    host, new = Host(bench(link="link")), table(1) if suits else table_in("%")
    monkeypatch.setattr("onprobe_edge.service.receiving.part_module", lambda name: bytearray(1 << 62))
    assert host.update(new.data).kind == link.DONE
    assert not host.probe.service.running
    host.probe.restart()
    assert host.table == (new if suits else table()).edge.id
    assert suits or "--force" in host.probe.service.troubles["update"]


def test_a_refused_update_does_not_need_the_running_tables_file(bench, tmp_path):
    host = Host(bench(link="link"))
    table_in("%").save(tmp_path / "table.opt")
    assert host.update(table_in("%").data).kind == link.REFUSED
    assert (host.probe.service.running, host.table) == (True, table().edge.id)


def test_lost_state_lets_no_recorded_update_be_replayed_without_random_bytes(bench, tmp_path, monkeypatch):
    (tmp_path / "key").write_text("a key for this test alone")
    monkeypatch.setattr("onprobe_edge.service.link.os", object())
    host = Host(bench(clock=0, link="link", key_file=tmp_path / "key", log_kb=0))
    host.update(table(1).data)
    recorded = list(host.said)
    for path in tmp_path.glob("s*.op[st]"):
        path.unlink()
    host.probe.restart()
    assert {host.send(line).kind for line in recorded} == {link.STALE}
    assert host.table == table().edge.id


def test_what_was_acknowledged_had_reached_the_medium(bench, tmp_path, monkeypatch):
    """After a power cut, an operating system promises only what fsync has seen: a file's bytes, a folder's names."""
    synced = {}

    def fsync(handle):
        (path,) = (p for p in (tmp_path, *tmp_path.rglob("*")) if p.stat().st_ino == os.fstat(handle).st_ino)
        synced[path] = set(path.iterdir()) if path.is_dir() else path.read_bytes()

    def unsafe(pattern):
        return [
            path
            for path in tmp_path.glob(pattern)
            if path not in synced.get(path.parent, ())
            or (path.is_file() and synced.get(path) != path.read_bytes())
        ]

    monkeypatch.setattr(os, "fsync", fsync)
    probe, at_publishing = bench(link="link"), []
    probe.console.write = lambda data: at_publishing.append(unsafe("log") + unsafe("log/*"))
    probe.advance(data=as_lines(ROWS[:3]))
    assert at_publishing == [[], [], []]
    assert Host(probe).update(table(1).data).kind == link.DONE
    assert len(list(tmp_path.glob("s*"))) == 3
    assert unsafe("s*") == []


def test_a_board_that_has_shed_its_binding_code_runs_every_operation():
    paths = sorted((Path(__file__).parents[2] / "compatibility" / "models").glob("*.opt"))
    files = {f"{at}.opt": path.read_bytes() for at, path in enumerate(paths)}
    whole, shed = on_micropython("shedding", f"readings({len(paths)})", files)
    assert shed == whole
    assert {"flat", "not_finite"} <= {name for reading in whole for name in reading[1]}
