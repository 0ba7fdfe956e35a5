"""Whatever a calibration, a recipe or a recording holds, it ends in a result or a message."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import onprobe
from onprobe import InputError
from onprobe.recipes.recipe import read_recipe

TESTS = Path(__file__).parents[2]
STORED = TESTS / "compatibility/models/robust.opc"


@pytest.mark.skipif(sys.platform != "linux", reason="the caps on memory and time are Linux's")
@pytest.mark.parametrize(("kind", "count"), [("calibration", 100), ("recipe", 50), ("recording", 100)])
def test_seeded_changes_under_a_cap_on_memory_and_time(kind, count):
    done = subprocess.run(
        [sys.executable, TESTS / "fuzzing.py", kind, str(count)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    endings = json.loads(done.stdout)
    assert endings["results"] and endings["messages"]


def robust_node(document):
    return next(node for node in document["nodes"] if node["op"] == "robust")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document: document["nodes"][-1].update(size=2**31), "too large"),
        (lambda document: document["nodes"][-1].update(size=2), "size|shape"),
        (lambda document: robust_node(document)["settings"].update(iterations=2**31), "too many iterations"),
        (lambda document: document["details"].update(more=[{"$array": "0.npy"}] * 400), "one array twice"),
        (lambda document: document["details"].update(more=" " * (100 << 20)), "unpacks to more than"),
        (lambda document: document["targets"][0].update(rmse="0.1"), "rmse is of the wrong kind"),
        (lambda document: document["limits"].pop("q"), "no limit"),
    ],
)
def test_a_calibration_is_not_taken_at_its_word(tmp_path, change, message):
    content = io.BytesIO()
    content.write(STORED.read_bytes()[:8])
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as new:
        change(document := json.loads(old.read("calibration.json")))
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "calibration.json" else old.read(name))
    (tmp_path / "a.opc").write_bytes(content.getvalue())
    with pytest.raises(InputError, match=f"is damaged.*({message})"):
        onprobe.load(tmp_path / "a.opc")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[model]\ncomponents=" + "9" * 5000, "this is not TOML"),
        ("[model]\ncomponents=" + "9" * 400, "components must be"),
        ('[[steps]]\nop="savgol"\norder=-1', "order must be from 0"),
    ],
    ids=["5000 digits", "400 digits", "negative order"],
)
def test_recipes(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_recipe(tmp_path / "a.toml")
