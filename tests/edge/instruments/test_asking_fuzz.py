"""Seeded fuzzing of the drivers that ask. Each gets the replies of a stand-in, mutated, and then whole ones."""

import ast
import random
import re

import numpy as np
import pytest

import onprobe_hil
from onprobe_edge.instruments import open_instrument
from onprobe_hil.faults import DAMAGES
from onprobe_hil.instruments import NirscanNano, PolledSuna, Spectrolyser, suna_ascii, suna_binary
from onprobe_hil.instruments.nirscan import nirscan_packet
from onprobe_hil.instruments.spectrolyser import modbus_frame
from runtimes import need
from sensors import DARK, SERIAL, counts, nitrate_table
from units import FILE_WIRE, NANO_NM, WHITE, Clock, Port, river_scans, river_table, soil_table

EXCHANGES = 120
READ_ALL = """
import onprobe_edge
from binascii import crc32
from onprobe_edge.instruments import Disconnected, InstrumentTimeout, open_instrument
def read_all(name, settings):
    driver, found = open_instrument(name, Wire(), onprobe_edge.load("t.opt"), **settings), []
    while True:
        try:
            frame = driver.read_raw()
            driver.judge(frame)
            found.append(None if frame.flags else crc32(frame.spectrum))
        except InstrumentTimeout:
            pass
        except Disconnected:
            driver.stream.file.close()
            return found
"""
TOKENS = [
    b"ABCD",
    b"DCBA",
    b"\4\4\xf8",
    b"\4\x84",
    b"CMD?",
    b"SUNA>",
    b"SATSDF0077",
    b"SATSLB0077",
    b",",
    b"\r\n",
]
TOKENS += [b"\xff" * 4, bytes(8), b"\x7f\xf0" * 4, b"nan", b"1e999"]


def _suna(clock):
    amounts = iter(range(10**6))
    encode = (suna_ascii, suna_binary)
    return PolledSuna(
        lambda n: encode[(at := next(amounts)) % 2](counts(at % 50), DARK, SERIAL, light=n > 0), clock
    )


def _reseal_suna(reply):
    return re.sub(rb"(SATSLF.*,)\d+\r", lambda line: line[1] + b"%d\r" % (-sum(line[1]) % 256), reply)


# The stand-in, the table, the settings, and what gives a mutated reply a right checksum.
KINDS = {
    "spectrolyser": (
        lambda clock: Spectrolyser(river_scans(EXCHANGES)[1], clock=clock),
        river_table,
        {},
        lambda reply: modbus_frame(reply[:-2]),
    ),
    "nirscan": (
        lambda clock: NirscanNano(lambda: WHITE - clock() % 1000, NANO_NM),
        soil_table,
        {"reference": 30000},
        lambda reply: nirscan_packet(reply[8], int.from_bytes(reply[12:14], "little"), reply[14:-4]),
    ),
    "suna_polled": (_suna, nitrate_table, {"warm_frames": 1}, _reseal_suna),
}


def exchanges(name, monkeypatch):
    """For each frame, the replies that led to it."""
    make, table, settings, _ = KINDS[name]
    unit, found = make(Clock(monkeypatch)), []
    take = unit.take
    unit.take = lambda: (reply := take(), found[-1].extend([reply] * bool(reply)))[0]
    driver = open_instrument(name, Port(unit), table().edge, timeout_ms=60000, **settings)
    for _ in range(EXCHANGES):
        found.append([])
        assert not driver.read_raw().flags
    monkeypatch.undo()
    return found


def mutated(reply, chance, reseal):
    changed = bytearray(reply)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(chance.choice([min(40, len(reply)), len(reply)]))
        token = chance.choice([*TOKENS, chance.randbytes(1), chance.randbytes(4)])
        changed[at : at + chance.choice([0, len(token), len(token), len(token)])] = token
    return reseal(bytes(changed)) if chance.random() < 0.7 else bytes(changed)


@pytest.mark.parametrize("runtime", ["numpy", "micropython"])
@pytest.mark.parametrize("name", KINDS)
def test_fuzzing_raises_nothing_and_damage_alters_no_spectrum(name, runtime, monkeypatch):
    need(runtime)
    (_, table, settings, reseal), whole, chance = KINDS[name], exchanges(name, monkeypatch), random.Random(1)

    def read(spoil):
        """Each exchange but the last few has one reply spoiled."""
        sent = [list(replies) for replies in whole]
        for replies in sent[:-4]:
            at = chance.randrange(len(replies))
            replies[at] = spoil(replies[at])
        board.put("wire", b"".join(reply for replies in sent for reply in replies))
        return ast.literal_eval(board.run(f"print(read_all({name!r}, {settings}))", 120))

    with onprobe_hil.open_board(runtime, **{"heap_kb": 160} if runtime == "micropython" else {}) as board:
        board.put("t.opt", table().data)
        board.run(FILE_WIRE + READ_ALL)
        clean = read(bytes)
        assert len(clean) == EXCHANGES and None not in clean
        for _ in range(3):
            fuzzed = read(lambda reply: mutated(reply, chance, reseal))
            assert fuzzed[-2:] == clean[-2:] and fuzzed != clean
        damaged = read(lambda reply: chance.choice(list(DAMAGES.values()))(reply, chance))
        assert damaged[-2:] == clean[-2:] and damaged != clean
        assert np.isin([each for each in damaged if each], clean).all()
