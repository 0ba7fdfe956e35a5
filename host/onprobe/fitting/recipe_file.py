"""Write the default recipe for the user to edit, and never write over their edits."""

import hashlib
import logging
import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from onprobe.data.writing import write_file
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

PREFACE = """\
# Written by `onprobe train`. Edit it as you like, and pass it with --recipe and the same other options.
# As it stands it gives the same calibration: a blend chooses and weighs its members from the training rows.
"""
SEAL = "# While this file matches {}, a new search may replace it.\n"
MOST_BYTES = 1 << 24


def check_replaceable(path: Path) -> None:
    if not _replaceable(path):
        raise InputError(f"{path} is not a recipe as `train` left it, so it is kept; choose another name")


def write_recipe(recipe: Mapping[str, Any], path: Path) -> Path:
    """Write to `path` or, if the user has made that their own, to a numbered name beside it."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    free = path if _replaceable(path) else next(filter(_replaceable, numbered))
    if free != path:
        log.warning("%s has been edited, so it is kept. To use it, pass it with --recipe.", path)
    # One table at a time: the library would put short steps inline, unlike the manual.
    tables = [
        ("[input]", recipe["input"]),
        *(("[[steps]]", step) for step in recipe["steps"]),
        ("[model]", recipe["model"]),
    ]
    body = f"{PREFACE}version = {recipe['version']}\n"
    body += "".join(f"\n{heading}\n{tomli_w.dumps(table)}" for heading, table in tables if table)
    write_file(free, (body + "\n" + SEAL.format(_fingerprint(body + "\n"))).encode())
    return free


def _replaceable(path: Path) -> bool:
    if not path.is_file():
        return not path.is_dir()
    with path.open(encoding="utf-8", errors="replace") as file:
        text = file.read(MOST_BYTES)
    sealed = re.fullmatch("(.*)" + SEAL.format(r"(\w+)"), text, re.DOTALL)
    return not text or bool(sealed and _fingerprint(sealed[1]) == sealed[2])


def _fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
