"""Damaged frames and fuzzing, on simulated frames. `pytest -s` prints the rows of the table in the manual."""

import ast
import io
import os
import random
import struct

import numpy as np
import pytest
from scipy.stats import binom

import onprobe_hil
from onprobe_edge.instruments import open_instrument
from onprobe_hil.faults import DAMAGES
from onprobe_hil.instruments import NirscanNano, Spectrolyser, obp_message, suna_ascii, suna_binary
from onprobe_hil.protocols import PROTOCOLS
from runtimes import need
from sensors import DARK, POLYNOMIAL, SERIAL, counts, dye_counts, dye_table, nitrate_table, until_ended
from units import FILE_WIRE, NANO_NM, WHITE, Clock, Port, river_scans, river_table, soil_light, soil_table

FRAMES = int(os.environ.get("DAMAGED_FRAMES", "2000"))  # of each of five kinds
OCEAN = {"wavelengths": POLYNOMIAL, "dark": 1500, "reference": dye_counts(0).tolist()}


class Playback(io.BytesIO):
    def write(self, command):
        pass


def _obp(md5):
    return lambda spectrum: obp_message(0x101100, struct.pack("<1024H", *map(int, spectrum)), md5=md5)


# The driver, the encoder, and the most that the protocol should let through.
KINDS = {
    "suna, ASCII": ("suna", lambda spectrum: suna_ascii(spectrum, DARK, SERIAL), 1 / 256),
    "suna, binary": ("suna", lambda spectrum: suna_binary(spectrum, DARK, SERIAL), 1 / 256),
    "obp, MD5": ("obp", _obp(True), 0),
    "obp, no checksum": ("obp", _obp(False), 0.2),
    "lines": ("lines", lambda spectrum: b"".join(b"%d," % count for count in [*spectrum, DARK]) + b"\n", 0.5),
}


def swap(frame, chance):
    """No sum can see this."""
    at = chance.randrange(len(frame) - 1)
    return frame[:at] + frame[at : at + 2][::-1] + frame[at + 2 :]


def garble(frame, chance):
    at = chance.randrange(len(frame) - 4)
    return frame[:at] + chance.randbytes(4) + frame[at + 4 :]


def outcomes(kind, damages, count):
    """Of `count` damaged frames, each before a whole one: those let through, those wrong and unflagged too,
    the largest such error, and the whole frames that were lost."""
    name, encode, _ = KINDS[kind]
    ocean, chance = name == "obp", random.Random(0)
    table, tolerance = (dye_table().edge, 0.01) if ocean else (nitrate_table().edge, 2.0)
    first, second = (np.round(dye_counts(x)) if ocean else counts(100 * x, 30) for x in (0.2, 0.6))
    victim, witness = encode(first), encode(second)
    driver = open_instrument(
        name, Playback(witness + victim), table, from_start=True, **OCEAN if ocean else {}
    )
    due = list(until_ended(driver.measure))[1]
    assert not due.flags
    through, errors, lost = 0, [], 0
    for turn in range(count):
        while (damaged := damages[turn % len(damages)](victim, chance)) == victim:
            pass
        driver.stream, driver.from_start, arrived = (
            Playback(witness * ocean + damaged + witness),
            True,
            -ocean,
        )
        for frame in until_ended(driver.read_raw):
            spectrum = np.frombuffer(frame.spectrum, "f4")
            if frame.flags or (np.array_equal(spectrum, first) and frame.extras.get("dark", DARK) == DARK):
                continue
            if np.array_equal(spectrum, second):
                arrived += 1
                continue
            assert (
                PROTOCOLS[name].looks_whole(damaged + witness[: 9 * (name == "suna")], 257) or name == "lines"
            )
            through += 1
            frame = driver.optics.apply(frame) if ocean else frame
            reading = (
                table.unusable(frame.flags) if frame.flags else table.predict(frame.spectrum, frame.extras)
            )
            if not reading.flags and abs(reading.value - due.value) > tolerance:
                errors.append(abs(reading.value - due.value))
        # Nothing but its ending tells one line from the next.
        assert arrived == 1 or (name == "lines" and not damaged.endswith((b"\r", b"\n"))), damaged
        lost += 1 - arrived
    wrong = f"{len(errors)} wrong by up to {max(errors, default=0):.2g}"
    print(f"\n{kind}: {through} of {count} let through, {wrong}, {lost} lost")
    return through


@pytest.mark.parametrize("kind", KINDS)
def test_only_what_the_protocol_cannot_see_gets_through_and_the_next_frame_is_read(kind):
    assert outcomes(kind, list(DAMAGES.values()), FRAMES) <= KINDS[kind][2] * FRAMES


@pytest.mark.parametrize("kind", KINDS)
def test_a_sum_of_8_bits_sees_nearly_all_garbling(kind):
    most = 1 if kind == "obp, no checksum" else 0 if kind == "obp, MD5" else 0.01
    assert outcomes(kind, [garble], FRAMES // 10) <= most * (FRAMES // 10)


@pytest.mark.parametrize("kind", KINDS)
def test_only_md5_sees_every_swap(kind):
    assert bool(outcomes(kind, [swap], FRAMES // 10)) == (kind != "obp, MD5")


@pytest.mark.parametrize("name", ["spectrolyser", "nirscan"])
def test_damage_to_a_spectrum_that_takes_many_replies(name, monkeypatch):
    chance, count = random.Random(0), FRAMES // 10
    unit, table, settings = {
        "spectrolyser": (Spectrolyser(river_scans(1)[1], clock=Clock(monkeypatch)), river_table().edge, {}),
        "nirscan": (
            NirscanNano(lambda: soil_light(1)[1][0], NANO_NM),
            soil_table().edge,
            {"reference": WHITE},
        ),
    }[name]
    driver = open_instrument(name, port := Port(unit), table, stuck_after=0, **settings)
    due, spectrum = driver.measure(), driver.frame.spectrum.tobytes()
    for damages in (list(DAMAGES.values()), [garble], [swap]):
        through = wrong = 0
        for turn in range(count):
            damaged = damages[turn % len(damages)](bytes(port.received), chance)
            driver.reconnect(Playback(damaged))
            driver._given = None
            for frame in until_ended(driver.read_raw):
                if not frame.flags and frame.spectrum.tobytes() != spectrum:
                    assert name != "spectrolyser" or PROTOCOLS[name].looks_whole(damaged, 0)
                    reading = driver.judge(frame)
                    through, wrong = (
                        through + 1,
                        wrong + (not reading.flags and abs(reading.value / due.value - 1) > 0.01),
                    )
        print(f"\n{name}: {through} of {count} let through, {wrong} wrong")
        if name == "spectrolyser":  # a CRC sees every burst of 16 bits, and misses one in 65,536 of the rest
            most = 0 if damages == [swap] else binom.isf(1e-4, count, 2**-16)
        else:
            most = count / 2 if damages == [swap] else count / 100
        assert through <= most


FUZZ = """
import gc
from onprobe_edge.instruments import Disconnected, InstrumentTimeout, driver_class
import onprobe_edge
def fuzz(name):
    gc.collect()
    driver, last, refused = driver_class(name)(Wire(), onprobe_edge.load("t.opt"), from_start=True), None, 0
    while True:
        try:
            frame = driver.read_raw()
            last, refused = frame.flags or str(sum(frame.spectrum)), refused + bool(frame.flags)
        except InstrumentTimeout:
            pass
        except Disconnected:
            driver.stream.file.close()
            return last, refused
"""
TOKENS = [
    b"SAT",
    b"SATSLF0077",
    b"SATNLF0077,",
    b"SATSLB0077",
    b"SATSLR0077",
    b"SATNLB0077",
    b",",
    b"\r",
    b"\n",
]
TOKENS += [
    b"\xc1\xc0\x00\x11",
    b"\xc5\xc4\xc3\xc2",
    b"\xff" * 4,
    bytes(8),
    b"nan",
    b"1e999",
    b"-",
    b".",
    b"9" * 12,
]


def mutated(frame, chance):
    frame = bytearray(frame)
    for _ in range(chance.randint(1, 4)):
        at = chance.choice(
            [chance.randrange(60), chance.randrange(len(frame)), len(frame) - chance.randrange(40)]
        )
        frame[at : at + chance.choice([0, 1, 4])] = chance.choice(
            [*TOKENS, chance.randbytes(chance.randint(0, 4))]
        )
    # Half of them get a right checksum, so as to reach what lies behind it.
    if frame.startswith(b"SATSLF") and chance.random() < 0.5:
        frame = frame[: frame.rindex(b",") + 1]
        frame += b"%d\n" % (-sum(frame) % 256)
    elif frame.startswith(b"SATSLB") and chance.random() < 0.5:
        frame = frame[:631] + bytes([-sum(frame[:631]) % 256])
    return bytes(frame)


@pytest.mark.parametrize("runtime", onprobe_hil.RUNTIMES)
def test_fuzzing_finds_only_refusals(runtime):
    need(runtime)
    chance = random.Random(1)
    replies = [(0x180100, b"\3"), *((0x180101, struct.pack("<f", each)) for each in POLYNOMIAL)]
    with onprobe_hil.open_board(runtime, **{"heap_kb": 160} if runtime == "micropython" else {}) as board:
        board.run(FILE_WIRE + FUZZ)
        for kind, (name, encode, _) in KINDS.items():
            spectrum = np.round(dye_counts(0.5)) if name == "obp" else counts(20)
            # A unit that signs its spectra signs every reply, and the driver holds it to that.
            before = [obp_message(*reply, md5="MD5" in kind) for reply in replies if name == "obp"]
            seeds = [*before, encode(spectrum)]
            junk = [mutated(seed, chance) for seed in seeds * (FRAMES // 100) + seeds[-1:] * (FRAMES // 10)]
            board.put("t.opt", (dye_table() if name == "obp" else nitrate_table()).data)
            board.put(
                "wire", b"".join([*junk, chance.randbytes(5000), b"\n", *before * 3, seeds[-1], seeds[-1]])
            )
            last, refused = ast.literal_eval(board.run(f"print(fuzz({name!r}))", 120))
            assert float(last) == spectrum.sum() and refused > len(junk) / 10, name
