"""The WebAssembly build of MicroPython with ulab, which npm publishes."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from onprobe_hil.cache import cache_folder
from onprobe_hil.errors import Unavailable

NAME = "@micropython/micropython-webassembly-pyscript"
VERSION = "1.29.0-6"  # not every release includes ulab
FILES = ("micropython.mjs", "micropython-ulab.wasm")
INSTALL_TIMEOUT_S = 300


def obtainable() -> bool:
    if not shutil.which("node"):
        return False
    return _complete(_folder()) or (not os.environ.get("ONPROBE_ULAB") and bool(shutil.which("npm")))


def package_folder() -> Path:
    """The folder that holds FILES. The first call installs them."""
    folder = _folder()
    if not shutil.which("node"):
        raise Unavailable(
            "the ulab runtime runs under Node.js, and `node` was not found; install Node.js and npm"
        )
    if not _complete(folder):
        if os.environ.get("ONPROBE_ULAB"):
            raise Unavailable(f"ONPROBE_ULAB is {folder}, which does not hold {' and '.join(FILES)}")
        try:
            _install(folder)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise Unavailable(
                f"cannot install the ulab runtime in {folder}: {error}. ONPROBE_CACHE chooses another folder"
            ) from None
    return folder


def _folder() -> Path:
    return Path(os.environ.get("ONPROBE_ULAB") or cache_folder() / f"ulab-{VERSION}").absolute()


def _complete(folder: Path) -> bool:
    return all((folder / name).is_file() for name in FILES)


def _install(folder: Path) -> None:
    remedy = f"set ONPROBE_ULAB to a folder that holds the npm package {NAME}@{VERSION}"
    if not (npm := shutil.which("npm")):
        raise Unavailable(f"the ulab runtime comes from npm, which was not found; install npm, or {remedy}")
    print(f"Installing {NAME}@{VERSION} with npm into {folder}", file=sys.stderr)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as draft:
        options = ["--prefix", draft, "--ignore-scripts", "--no-audit", "--no-fund", "--no-save"]
        done = subprocess.run(
            [npm, "install", *options, f"{NAME}@{VERSION}"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=INSTALL_TIMEOUT_S,
        )
        if done.returncode:
            reason = " ".join(done.stderr.decode(errors="replace").splitlines()[:3])
            raise Unavailable(f"npm could not install the ulab runtime ({reason}); try again, or {remedy}")
        # Each file arrives whole, so two processes may do this at once.
        for name in FILES:
            Path(draft, "node_modules", NAME, name).replace(folder / name)
