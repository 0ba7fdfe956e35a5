"""The one place that turns bytes into text."""

import os
from pathlib import Path

from onprobe.errors import InputError


def read_text(path: str | os.PathLike[str]) -> str:
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
