"""The one place that turns bytes into text."""

import codecs
import logging
import os
import re
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from onprobe.data.files.read_options import MAX_LINES, MAX_TEXT_BYTES, NotSpectraError
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_BOMS = [  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Bytes that are not UTF-8 arrive as lone surrogates, so that one stray byte leaves the rest intact.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


def read_text(path: str | os.PathLike[str], encoding: str = "") -> str:
    """A whole text file of up to 64 MiB, with "\\n" line ends and composed accents.

    Without a byte-order mark or an `encoding`, bytes that are not UTF-8 are Windows-1252, with a warning.
    """
    return "".join(read_lines(Path(path), encoding, MAX_TEXT_BYTES))


def read_bytes(path: Path, limit: int, count: int = -1) -> bytes:
    """The first `count` bytes (by default all) of a file that may have up to `limit`."""
    if "\0" in str(path):
        raise InputError(f"no file can have the name {str(path)!r}")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}, not a file")
        if status.st_size > limit:
            raise InputError(f"{path}: {status.st_size:,} bytes are over the limit of {limit >> 20:,} MiB")
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def preview(head: bytes) -> str:
    """The start of a file, decoded well enough to recognise its format."""
    text = head.decode(_wide_encoding(head) or "utf-8", "replace")
    return text.lstrip("\ufeff").replace("\r", "\n")


def read_lines(path: Path, encoding: str, limit: int) -> Iterator[str]:
    """The lines of a file of up to `limit` bytes, one at a time, decoded as `read_text` does."""
    head = read_bytes(path, limit, 4096)
    wide = _wide_encoding(head)
    scattered = len(re.findall(rb"\0+", head))  # a run of zeros is only padding
    if not wide and scattered + len(head) - len(head.translate(None, _CONTROL_BYTES)) > len(head) / 100 + 1:
        raise NotSpectraError(
            f"{path} is not text, nor in a binary format that onprobe knows; export it as text"
        )
    _check_line_count(path)
    chosen = wide or ("" if head.startswith(codecs.BOM_UTF8) else encoding)
    warned = False
    try:
        with path.open(
            encoding=chosen or "utf-8", errors="strict" if chosen else "surrogateescape"
        ) as stream:
            for number, line in enumerate(iter(lambda: stream.readline(MAX_TEXT_BYTES + 1), ""), 1):
                if len(line) > MAX_TEXT_BYTES:
                    raise InputError(f"{path}: line {number} is over the limit of {MAX_TEXT_BYTES >> 20} MiB")
                if not line.isascii():
                    repaired = line.translate(_WINDOWS_1252)
                    if repaired != line and not warned:
                        warned = True
                        log.warning(
                            f"{path}: line {number} is not UTF-8 and was read as Windows-1252; "
                            "if letters come out wrong, save it as UTF-8 or give --encoding"
                        )
                    line = unicodedata.normalize("NFC", repaired.replace("\ufeff", ""))
                yield line.replace("\0", "").replace("\x1a", "")  # padding, and the end mark of DOS
    except UnicodeError as error:
        raise InputError(
            f"{path} is not valid {chosen} text; it is cut short or has another encoding"
        ) from error


def _wide_encoding(head: bytes) -> str:
    for mark, encoding in _BOMS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2], head[1::2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if high.count(0) > 0.8 * len(high) and low.count(0) < 0.05 * len(low):
            return encoding
    return ""


def _check_line_count(path: Path) -> None:
    """Counting is far quicker than parsing, so that too long a file is refused at once."""
    feeds = returns = 0
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            feeds += block.count(b"\n")
            returns += 0 if feeds else block.count(b"\r")
            if max(feeds, returns) > MAX_LINES:
                raise InputError(f"{path} has more lines than the limit of {MAX_LINES:,}")
