"""Choose the modules of the edge runtime that a MicroPython board can use, and compile them for it."""

import ast
import hashlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import onprobe_edge
import onprobe_shared
from onprobe_hil.board import TIMEOUT_S, Facts
from onprobe_hil.cache import cache_folder
from onprobe_hil.errors import Unavailable
from onprobe_hil.inlining import Inliner

PACKAGES = (onprobe_edge, onprobe_shared)
# A module that imports one of these at its top level is for a Pi.
CPYTHON_ONLY = frozenset({"numpy", "serial", "seabreeze", "typing", "dataclasses", "pathlib", "subprocess"})
NATIVE, THUMB = "<native emitter>", "<Thumb assembler>"
DECORATORS = {b"@micropython.viper": NATIVE, b"@micropython.native": NATIVE, b"@micropython.asm_thumb": THUMB}
# Needs that a module's own imports do not show.
UNSTATED = {"onprobe_edge.engine.arrays": {"ulab"}, "onprobe_edge.engine.viper": {NATIVE}}


def runtime_files(architecture: str | None, ulab: bool) -> dict[str, bytes]:
    """The .mpy files for a board, by their path there. `architecture` is None without a native emitter."""
    paths = _sources()
    needs = {name: _needs(source) | UNSTATED.get(name, set()) for name, (_, source) in paths.items()}
    lacking = {*CPYTHON_ONLY, *(() if ulab else ["ulab"]), *(() if architecture else [NATIVE])}
    if not (architecture or "").startswith(("armv6m", "armv7")):
        lacking.add(THUMB)
    while unusable := {name for name in needs.keys() - lacking if needs[name] & lacking}:
        lacking |= unusable
    # A board interns both a module's path and the name that it was compiled under, so they are the same.
    usable = {name: _compiled_path(path) for name, (path, _) in paths.items() if name not in lacking}
    return {
        path: compiled(inlined(paths[name][1], name), path, architecture) for name, path in usable.items()
    }


def without(files: dict[str, bytes], unused: Iterable[str]) -> dict[str, bytes]:
    """The runtime's files but for these modules and packages, and their private helpers. What others import stays."""
    sources = {name: source for name, (path, source) in _sources().items() if _compiled_path(path) in files}
    named = tuple(name + joint for name in unused for joint in "._")
    kept = {name for name in sources if "._" not in name and not f"{name}.".startswith(named)}
    while reached := {name for user in kept for name in _imports(sources[user])} & sources.keys() - kept:
        kept |= reached
    paths = {_compiled_path(_sources()[name][0]) for name in kept}
    return {path: data for path, data in files.items() if path in paths}


@cache
def inlined(source: bytes, module: str = "") -> bytes:
    """A module of the runtime, or a script that uses its internal constants, which a board does not have."""
    return _kept(
        _fingerprint() + module.encode() + b"\0" + source, lambda: _inliner().inlined(source, module)
    )


def check_mpy_version(facts: Facts) -> None:
    """Refuse a board that could not import what mpy-cross writes."""
    # Only a module with native code has the minor version in its header.
    header = compiled(b"@micropython.native\ndef f(): pass\n", "version.py", "x64")
    ours = f"{header[1]}.{header[2] & 3}"
    if facts.implementation != "micropython":
        raise Unavailable(f"the board runs {facts.interpreter}, and the runtime needs MicroPython")
    if facts.mpy_version != ours:
        theirs = f".mpy version {facts.mpy_version}" if facts.mpy else "no .mpy files"
        raise Unavailable(
            f"the board's {facts.interpreter} takes {theirs}, and the runtime is compiled as version {ours}. "
            "Nothing on the board was changed. Flash a current MicroPython, or install the mpy-cross release "
            "that matches the firmware"
        )


@cache
def compiled(source: bytes, name: str, architecture: str | None) -> bytes:
    """A module as .mpy. `name` is all that tracebacks show of its path."""
    compiler = _compiler()
    # The service reports an error by its text alone, so its line numbers would only take heap.
    options = [
        "-O3" if name.startswith("onprobe_edge/service/") else "-O2",
        "-s",
        name,
        *([f"-march={architecture}"] if architecture else []),
    ]
    stamp = compiler.stat()

    def make() -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in.py").write_bytes(source)
            command = [str(compiler), *options, "-o", "out.mpy", "in.py"]
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=TIMEOUT_S)
            if done.returncode:
                reason = done.stderr.decode(errors="replace").strip().replace("in.py", name)
                raise Unavailable(f"{name} does not compile for MicroPython: {reason}")
            return Path(folder, "out.mpy").read_bytes()

    return _kept(repr((options, stamp.st_size, stamp.st_mtime_ns)).encode() + source, make)


def _kept(inputs: bytes, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, from the cache if it has been made from these inputs before."""
    kept = cache_folder() / "mpy" / hashlib.sha256(inputs).hexdigest()
    with suppress(OSError):
        stored = kept.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            return stored[32:]
    data = make()
    with suppress(OSError):  # a home folder that is read-only costs only time
        kept.parent.mkdir(parents=True, exist_ok=True)
        draft = kept.with_suffix(f".{os.getpid()}")
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(kept)
    return data


@cache
def _fingerprint() -> bytes:
    """Of all that inlining a module depends on: every module of the runtime, and the code that rewrites them."""
    rewriters = [Path(__file__).with_name(name).read_bytes() for name in ("inlining.py", "shrinking.py")]
    return hashlib.sha256(repr((sys.version, _sources(), rewriters)).encode()).digest()


def have_compiler() -> bool:
    return find_spec("mpy_cross") is not None


@cache
def _sources() -> dict[str, tuple[str, bytes]]:
    """The path and the source of each module of the runtime, by its dotted name."""
    sources = {}
    for package in PACKAGES:
        folder = Path(str(package.__file__)).parent
        for path in sorted(folder.rglob("*.py")):
            relative = path.relative_to(folder.parent)
            name = ".".join(relative.with_suffix("").parts).removesuffix(".__init__")
            sources[name] = (relative.as_posix(), path.read_bytes())
    return sources


@cache
def _inliner() -> Inliner:
    return Inliner({name: source for name, (_, source) in _sources().items()})


def _compiler() -> Path:
    if not have_compiler():
        raise Unavailable("mpy-cross is not installed; run: pip install 'onprobe[hil]'")
    import mpy_cross

    if not os.access(mpy_cross.mpy_cross, os.X_OK):
        mpy_cross.fix_perms()
    return Path(mpy_cross.mpy_cross)


@cache
def _needs(source: bytes) -> frozenset[str]:
    """What a module imports whatever happens, and NATIVE or THUMB if it holds machine code."""
    names = [need for decorator, need in DECORATORS.items() if decorator in source]
    names += _imported(ast.parse(source).body)
    return frozenset(names + [name.partition(".")[0] for name in names])


@cache
def _imports(source: bytes) -> frozenset[str]:
    """What a module may import by name, in its functions too."""
    running = [node for node in ast.parse(source).body if "TYPE_CHECKING" not in ast.dump(node)]
    return frozenset(_imported(inner for node in running for inner in ast.walk(node)))


def _compiled_path(path: str) -> str:
    return path.removesuffix(".py") + ".mpy"


def _imported(nodes: Iterable[ast.AST]) -> list[str]:
    names = []
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    return names
