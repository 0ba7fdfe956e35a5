"""Feed the commands altered calibrations, recipes and recordings, under a cap on memory and time.

    python tests/fuzzing.py KIND COUNT [SEED]

prints each input that ends in anything but a result or a message, and exits with 1 if there was one.
"""

import io
import json
import random
import resource
import runpy
import signal
import struct
import sys
import tempfile
import traceback
import zipfile
from functools import cache
from pathlib import Path

import tomli_w
from click.testing import CliRunner

from onprobe import load
from onprobe.cli import main
from onprobe.models import MODELS
from onprobe.probes.replays import timed_recording
from onprobe.steps import STEPS
from onprobe.steps.settings import fields_of
from simulated import saved

MOST_BYTES, MOST_CPU_SECONDS = 3 << 30, 20
STORED = Path(__file__).with_name("compatibility")
NUMBERS = [
    0,
    -1,
    1,
    2,
    3,
    7,
    255,
    10**4,
    10**6,
    2**31,
    2**63,
    10**400,
    0.5,
    1e-300,
    1e300,
    -1e300,
    1110,
    1150,
]
ODD = [
    *NUMBERS,
    float("nan"),
    float("inf"),
    True,
    "",
    "a",
    "x\0",
    [],
    [[]],
    [1e300, 0],
    [[0, 2**31]],
    {},
    {"a": 1},
]


class TooSlow(BaseException):
    """Not an Exception, so that nothing on the way can take it for damage."""


def altered_bytes(data, rng):
    at, kind = rng.randrange(len(data)), rng.randrange(5)
    patch = [rng.randbytes(1), rng.randbytes(4), b"\xff" * 4, b"", data[at : at + 60] * 3][kind]
    return (
        data[:at] if rng.random() < 0.1 else data[:at] + patch + data[at + (len(patch) if kind < 3 else 9) :]
    )


def alter_somewhere(document, rng):
    """Walk down at random, and replace or remove what is there."""
    while True:
        key = rng.choice(list(document) if isinstance(document, dict) else range(len(document)))
        if not (isinstance(document[key], dict | list) and document[key] and rng.random() < 0.9):
            break
        document = document[key]
    if rng.random() < 0.15:
        del document[key]
    else:
        document[key] = rng.choice([None, {"$array": "0.npy"}, {"$array": "1.npy"}, *ODD])


def calibration(rng, folder):
    """The archive's checksums catch chance, so these changes come with good ones."""
    stored = rng.choice(sorted(STORED.glob("models/*.opc")))
    if not (spectra := folder / f"{stored.stem}.csv").exists():
        saved(load(stored).spectra.rows([0, 1]), spectra)
    with zipfile.ZipFile(stored) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    if rng.random() < 0.8:
        document = json.loads(members["calibration.json"])
        part = document if rng.random() < 0.6 else document["nodes"]
        alter_somewhere(part, rng)
        members["calibration.json"] = json.dumps(document).encode()
    else:
        name = rng.choice(list(members))
        members[name] = altered_bytes(members[name][:200], rng) + members[name][200:]
    content = io.BytesIO()
    content.write(stored.read_bytes()[:8])
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    data = content.getvalue()
    (path := folder / "a.opc").write_bytes(altered_bytes(data, rng) if rng.random() < 0.1 else data)
    return rng.choice(
        [["predict", path, spectra], ["inspect", path], ["compile", path, "-o", folder / "a.opt"]]
    )


@cache
def sound_steps():
    return runpy.run_path(str(Path(__file__).parent / "host/steps/test_contract.py"))


def extreme(field, rng):
    """Mostly of the setting's own type, to get past the check of types."""
    kind, number = str(field.type), rng.choice(NUMBERS)
    if rng.random() < 0.1 or not ("int" in kind or "float" in kind):
        return rng.choice([True, False] if "bool" in kind else ODD)
    value = number if "float" in kind or isinstance(number, int) else 5
    for _ in range(kind.count("list[")):
        value = [value, value if isinstance(value, list) else rng.choice(NUMBERS)][
            : rng.choice([0, 1, 2, 2, 2])
        ]
    return value


def recipe(rng, folder):
    if not (spectra := folder / "train.csv").exists():
        saved(sound_steps()["spectra"](count=24), spectra)
    steps = [dict(step) for step in rng.choice(list(sound_steps()["CASES"].values()))]
    kind = rng.choice(["pls"] * 20 + list(MODELS))
    document = {"steps": steps, "model": {"kind": kind, "components": 2}}
    settings = [(steps[-1], field) for field in fields_of(STEPS[steps[-1]["op"]])]
    if kind != "pls" or not settings:
        settings = [(document["model"], field) for field in fields_of(MODELS[kind])]
    table, field = rng.choice(settings)
    table[field.name] = extreme(field, rng)
    text = tomli_w.dumps(document).encode()
    if rng.random() < 0.1:
        text = rng.choice(
            [altered_bytes(text, rng), text + b"x = " + rng.choice([b"9", b"[", b"{a="]) * 5000]
        )
    (path := folder / "a.toml").write_bytes(text)
    return ["train", spectra, "--target", "a", "--folds", "2", "--recipe", path, "-o", folder / "b.opc"]


def recording(rng, folder):
    data = (STORED / "recording.opr").read_bytes()
    lines, instrument = timed_recording.parse(data, "").data, rng.choice(["lines"] * 3 + ["suna", "obp"])
    about = {"instrument": rng.choice([instrument] * 30 + ODD)}
    time_s = rng.choice([0, 0.1, 1e13])
    whole = timed_recording.header(about) + timed_recording.block(time_s, altered_bytes(lines, rng))
    frames = rng.choice([b"SATSLF0001,", b"SATSLB0001", b"\xc1\xc0\0\x11" + struct.pack("<40xI", 2**31)])
    choices = [altered_bytes(data, rng), whole, altered_bytes(lines, rng), frames + rng.randbytes(600)]
    (path := folder / "a.opr").write_bytes(rng.choice(choices))
    return ["predict", STORED / "models/pls.opt", path, "--instrument", instrument]


def run(kind, count, seed):
    def stop(*_):
        raise TooSlow

    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, stop)
    endings = {"results": 0, "messages": 0, "faults": 0}
    with tempfile.TemporaryDirectory() as folder:
        for number in range(seed, seed + count):
            arguments = list(map(str, kind(random.Random(number), Path(folder))))
            signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
            try:
                result = CliRunner().invoke(main, arguments, catch_exceptions=False)
                endings["messages" if result.exit_code else "results"] += 1
            except (Exception, TooSlow) as error:  # noqa: BLE001
                endings["faults"] += 1
                ours = [
                    frame
                    for frame in traceback.extract_tb(error.__traceback__)
                    if "onprobe" in frame.filename
                ]
                print(
                    f"seed {number}, {arguments[0]}: {error!r:.90} in {ours[-1].filename}:{ours[-1].lineno}"
                )
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(endings))
    return endings["faults"] > 0


if __name__ == "__main__":
    kinds = {each.__name__: each for each in (calibration, recipe, recording)}
    sys.exit(run(kinds[sys.argv[1]], int(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 0))
