"""The probe's end of the link, frame by frame."""

import hmac
import struct
import zlib
from base64 import b64decode, b64encode

import pytest

from onprobe_shared import link
from replays import table
from services import LINE, Bench, Host, table_for, table_named


@pytest.fixture
def host(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("a key for this test alone")
    return Host(Bench(tmp_path, monkeypatch, link="link", key_file=tmp_path / "key", serial="0042"))


def resealed(data):
    return data[:12] + struct.pack("<I", zlib.crc32(data[16:])) + data[16:]


def test_the_tag_is_hmac_and_a_command_fits_a_console():
    for key in (b"", b"k" * 32):
        assert link.tag(key, b"message") == hmac.digest(key, b"message", "sha256")[:16]
    line = link.encode(b"", link.WRITE, 1, b"\3" * 8, b"\3" * 8, b"\3" * (4 + link.CHUNK_BYTES))
    assert len(line) <= 255
    assert line[:-1].decode("ascii").isprintable()


def test_bad_tables_cost_neither_the_running_one_nor_the_rollback(host, tmp_path):
    assert host.update(table(1).data).kind == link.DONE
    good = table(2).data
    refusals = {
        "format version 2 and this runtime reads version 1": good[:4] + b"\2" + good[5:],
        "checksum does not match": good[:-9] + b"?" + good[-8:],
        "known-answer test failed": resealed(good[:-24] + struct.pack("<f", 99) + good[-20:]),
        "made for serial number 43, and this probe is 0042": table_for("43").data,
        "['z'] in ['']; the running one": table_named("z").data,
    }
    for reason, data in refusals.items():
        assert reason in host.update(data).payload.decode()
        host.probe.advance(data=LINE)
        assert host.probe.service.latest[2:4] == (int(table(1).edge.id, 16), 0)
        assert [path.name for path in tmp_path.glob("slot*")] == ["slot1.opt"]
    host.probe.restart()
    assert host.table == table(1).edge.id
    for _ in range(2):  # sent again, it does not undo itself
        assert host.ask(link.ROLL_BACK, table().data[12:16]).kind == link.DONE
        assert host.table == table().edge.id
    assert host.update(table_for("42").data).kind == link.DONE
    assert host.update(table_named("z").data, force=True).kind == link.DONE
    assert host.probe.service.latest is None  # nothing of the old table is served under the new one's name


@pytest.mark.parametrize("random", [True, False], ids=["urandom", "no urandom"])
def test_recorded_commands_are_spent_even_after_a_restart(host, monkeypatch, random):
    if not random:
        monkeypatch.setattr("onprobe_edge.service.link.os", object())
    host.update(table(1).data)
    recorded = list(host.said)
    host.ask(link.ROLL_BACK, table().data[12:16])
    for _ in range(3):
        assert {host.send(line).kind for line in recorded} == {link.STALE}
        assert host.table == table().edge.id
        host.probe.restart()


def test_a_repeated_frame_gets_the_same_reply_and_does_nothing(host):
    data = table(1).data
    host.ask(link.BEGIN, data[:16])
    reply = host.ask(link.WRITE, bytes(4) + data[:128])
    assert host.send(host.said[-1]) == reply
    assert host.ask(link.WRITE, struct.pack("<I", 128) + data[128:256]).kind == link.DONE
    assert host.ask(link.COMMIT, data[12:16] + b"\0").kind == link.RESTART


def test_a_frame_of_another_version_is_answered_in_this_one(host):
    body = b"\2" + b64decode(link.encode(host.key, link.STATUS, 0, bytes(8), bytes(8), b"")[1:])[1:-4]
    reply = host.send(b"@" + b64encode(body + struct.pack("<I", zlib.crc32(body))) + b"\n")
    assert (reply.version, reply.kind) == (1, link.DENIED)


def test_a_damaged_slot_falls_back_and_an_update_mends_it(host, tmp_path):
    host.update(table(1).data)
    host.update(table(2).data)
    for copy in (0, 1):  # either copy of the state is enough
        (tmp_path / f"state{copy}.ops").write_bytes(b"\xff" * 48)
        host.probe.restart()
        assert host.table == table(2).edge.id
        host.ask(link.STATUS)
    for name, expected in (
        ("slot2.opt", table(1).edge.id),
        ("slot1.opt", table().edge.id),
        ("table.opt", None),
    ):
        (tmp_path / name).write_bytes(b"rot")
        host.probe.restart()
        assert getattr(host.probe.service.table, "id", None) == expected
        assert "does not start" in host.probe.service.troubles["table"]
    assert host.update(table(2).data).kind == link.DONE
    host.probe.restart()
    assert (host.table, host.probe.service.troubles) == (table(2).edge.id, {})


@pytest.mark.parametrize(
    ("failures", "outcome"), [([MemoryError], 1), ([MemoryError] * 2, 0), ([MemoryError, SystemExit], 0)]
)
def test_a_table_that_finds_no_room_is_tried_once_after_a_restart(host, monkeypatch, failures, outcome):
    from onprobe_edge import load

    def failing(path):
        if "slot" in path and failures:
            raise failures.pop(0)
        return load(path)

    monkeypatch.setattr("onprobe_edge.service.slots.load", failing)
    crashes = SystemExit in failures
    host.update(table(1).data)
    assert not host.probe.service.running
    if crashes:
        with pytest.raises(SystemExit):
            host.probe.restart()
    for _ in range(2):
        host.probe.restart()
        assert host.table == table(outcome).edge.id
