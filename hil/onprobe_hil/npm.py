"""The npm packages on which virtual boards run. Each is installed into the cache when it is first needed."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from onprobe_hil.cache import cache_folder
from onprobe_hil.errors import Unavailable

INSTALL_TIMEOUT_S = 300


@dataclass(frozen=True)
class Package:
    """`parts` are the files and folders that `runtime` needs. `variable` may name a folder that holds them."""

    runtime: str
    name: str
    version: str
    parts: tuple[str, ...]
    variable: str

    def obtainable(self) -> bool:
        if not shutil.which("node"):
            return False
        return self._complete() or (not os.environ.get(self.variable) and bool(shutil.which("npm")))

    def installed(self) -> Path:
        """The folder that holds the parts. The first call installs them."""
        folder = self._folder()
        if not shutil.which("node"):
            raise Unavailable(
                f"the {self.runtime} runtime runs under Node.js, and `node` was not found; install Node.js and npm"
            )
        if not self._complete():
            if os.environ.get(self.variable):
                raise Unavailable(
                    f"{self.variable} is {folder}, which does not hold {' and '.join(self.parts)}"
                )
            try:
                self._install(folder)
            except (OSError, subprocess.TimeoutExpired) as error:
                raise Unavailable(
                    f"cannot install the {self.runtime} runtime in {folder}: {error}. "
                    "ONPROBE_CACHE chooses another folder"
                ) from None
        return folder

    def _folder(self) -> Path:
        cached = cache_folder() / f"{self.runtime}-{self.version}"
        return Path(os.environ.get(self.variable) or cached).absolute()

    def _complete(self) -> bool:
        return all((self._folder() / part).exists() for part in self.parts)

    def _install(self, folder: Path) -> None:
        wanted = f"{self.name}@{self.version}"
        remedy = f"set {self.variable} to a folder that holds the npm package {wanted}"
        if not (npm := shutil.which("npm")):
            raise Unavailable(
                f"the {self.runtime} runtime comes from npm, which was not found; install npm, or {remedy}"
            )
        print(f"Installing {wanted} with npm into {folder}", file=sys.stderr)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as draft:
            options = ["--prefix", draft, "--ignore-scripts", "--no-audit", "--no-fund", "--no-save"]
            done = subprocess.run(
                [npm, "install", *options, wanted],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=INSTALL_TIMEOUT_S,
            )
            if done.returncode:
                reason = " ".join(done.stderr.decode(errors="replace").splitlines()[:3])
                raise Unavailable(
                    f"npm could not install the {self.runtime} runtime ({reason}); try again, or {remedy}"
                )
            # Each part arrives whole, so two processes may do this at once.
            for part in self.parts:
                try:
                    Path(draft, "node_modules", self.name, part).replace(folder / part)
                except OSError:
                    if not (folder / part).exists():
                        raise


# MicroPython for WebAssembly. Not every release includes ulab.
ULAB = Package(
    "ulab",
    "@micropython/micropython-webassembly-pyscript",
    "1.29.0-6",
    ("micropython.mjs", "micropython-ulab.wasm"),
    "ONPROBE_ULAB",
)
RP2040JS = Package("pico", "rp2040js", "1.4.3", ("package.json", "dist"), "ONPROBE_RP2040JS")
