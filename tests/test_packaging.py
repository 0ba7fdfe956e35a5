"""What is installed works, and imports flow one way."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from runtimes import need

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "shared": {"onprobe_shared"},
    "edge": {"onprobe_shared", "onprobe_edge"},
    "hil": {"onprobe_shared", "onprobe_edge", "onprobe_hil"},
}
HOST_ONLY = {"scipy", "sklearn", "chemotools", "click", "joblib", "matplotlib"}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_flow_from_the_host_down(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module or ""] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
                )
                found |= {name.split(".")[0] for name in names if not name.startswith("onprobe_harness")}
    assert {name for name in found if name.startswith("onprobe")} <= MAY_IMPORT[folder]
    assert not found & HOST_ONLY


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    need("micropython")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site := tmp_path / "site")
    code = (
        "import onprobe, onprobe_edge, onprobe_hil, onprobe_shared, onprobe.cli\n"
        f"for p in onprobe, onprobe_edge, onprobe_hil, onprobe_shared: assert p.__file__.startswith({str(site)!r})\n"
        "onprobe.cli.main(['demo'])"
    )
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONUTF8": "1"}
    demo = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert demo.returncode == 0, demo.stderr
    assert "PASS on MicroPython" in demo.stdout
