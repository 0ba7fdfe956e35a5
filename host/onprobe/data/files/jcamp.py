"""JCAMP-DX: plain, packed and compressed tables, in simple, compound and n-tuple files."""

import logging
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from onprobe.data.files.headers import axis_unit_named, quantity_named
from onprobe.data.files.read_options import NotSpectraError, Options, check_size
from onprobe.data.files.text import read_text
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

JCAMP = re.compile(r"\A(?:\s*\$\$.*\n)*\s*##\s*(?:TITLE|JCAMP.?DX)\s*=", re.IGNORECASE)

_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE", "DATATABLE")
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN_TOKEN = re.compile(rf"{_PLAIN}(?:[Ee][+-]?\d+)?|[^\s,;]")
_COMPRESSED_TOKEN = re.compile(rf"{_PLAIN}(?:[Ee][+-]\d\d(?!\d))?|[@%A-Za-s]\d*\.?\d*|[^\s,;]")
# In the compressed forms a letter stands for a number's kind, its sign and its first digit.
_VALUE, _DIFFERENCE, _REPEAT = range(3)
_LETTERS = {
    letter: (kind, f"{sign}{digit}")
    for kind, sign, first, letters in [
        (_VALUE, "", 0, "@ABCDEFGHI"),
        (_VALUE, "-", 1, "abcdefghi"),
        (_DIFFERENCE, "", 0, "%JKLMNOPQR"),
        (_DIFFERENCE, "-", 1, "jklmnopqr"),
        (_REPEAT, "", 1, "STUVWXYZs"),
    ]
    for digit, letter in enumerate(letters, first)
}


@dataclass
class _Table:
    path: Path
    line: int
    form: str
    labels: dict[str, str]
    lines: list[tuple[int, str]] = field(default_factory=list)

    def error(self, cause: str, line: int = 0) -> InputError:
        return InputError(f"{self.path}, line {line or self.line}: {cause}")

    def number(self, label: str, default: float | None = None) -> float:
        text = self.labels.get(label, "")
        try:
            number = float(text.replace(",", ".").replace(" ", ""))
        except ValueError:
            number = np.nan
        if np.isfinite(number):
            return number
        if default is None or (text and label.endswith("FACTOR")):
            raise self.error(f"the table needs a number in ##{label}, which is {text or 'missing'}")
        return default


def read_jcamp(path: Path, options: Options) -> list[Spectra]:
    tables = _find_tables(path, read_text(path, options.encoding or "latin-1"))
    tables = [table for table in tables if "(I..I)" not in table.form]  # the imaginary part of NMR
    if not tables:
        raise NotSpectraError(f"{path}: this JCAMP-DX file holds no table of a spectrum")
    check_size(str(path), len(tables), int(max(table.number("NPOINTS", 0) for table in tables)))
    parts = [_spectrum(table) for table in tables]
    blocks = {table.labels.get("SAMPLEDESCRIPTION"): part for table, part in zip(tables, parts, strict=True)}
    if "PROCESSED SPECTRUM" not in blocks:
        return parts
    if options.sheet:
        return [replace(part, quantity="counts") for part in parts]
    dark, reference = blocks.get("DARK SPECTRUM"), blocks.get("REFERENCE SPECTRUM")
    return [_from_spectrasuite(blocks["PROCESSED SPECTRUM"], dark, reference, options)]


def _from_spectrasuite(
    sample: Spectra, dark: Spectra | None, reference: Spectra | None, options: Options
) -> Spectra:
    """Every block holds counts, even the "processed" one, whatever its unit says."""
    is_ratio = sample.quantity.endswith(("tance", "absorbance")) and options.quantity != "counts"
    if not (
        is_ratio and dark and reference and dark.values.shape == reference.values.shape == sample.values.shape
    ):
        return replace(sample, quantity="counts")
    ratio = (sample.values - dark.values) / (reference.values - dark.values)
    if sample.quantity == "absorbance":
        return replace(sample, values=-np.log10(ratio))
    return replace(sample, values=100 * ratio, quantity=f"percent_{sample.quantity.removeprefix('percent_')}")


def _find_tables(path: Path, text: str) -> list[_Table]:
    tables: list[_Table] = []
    labels: dict[str, str] = {}
    name = ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            name, value = re.sub(r"[\s_/-]", "", label).upper(), value.strip()
            labels = {} if name == "TITLE" else labels
            labels[name] = value
            if name in _TABLES:
                form = value.replace(" ", "").upper()
                own = _page_labels(labels, form) if name == "DATATABLE" else dict(labels)
                tables.append(_Table(path, number, form, own))
        elif line and name in _TABLES:
            tables[-1].lines.append((number, line))
    if name in _TABLES and ("NPOINTS" not in tables[-1].labels or not text.endswith("\n")):
        raise tables[-1].error("the table has no ##END; is the file cut short?")
    return tables


def _page_labels(labels: dict[str, str], form: str) -> dict[str, str]:
    """An n-tuple file lists each attribute for all its variables. Restate them as a simple block does."""
    symbols = [symbol.strip().upper() for symbol in labels.get("SYMBOL", "").split(",")]
    named = re.match(r"\((\w+)\+\+\((\w+)\.\.|\((\w)(\w)\.\.", form)
    x, y = [symbol for symbol in named.groups() if symbol] if named else "XY"

    def entry(label: str, symbol: str) -> str:
        return dict(zip(symbols, labels.get(label, "").split(","), strict=False)).get(symbol, "").strip()

    page = {"NPOINTS": labels.get("NPOINTS") or entry("VARDIM", y), "LASTX": entry("LAST", x)}
    for letter, symbol in [("X", x), ("Y", y)]:
        page |= {f"{letter}{label}": entry(label, symbol) for label in ("FACTOR", "UNITS")}
    return page | {"FIRSTX": entry("FIRST", x)}


def _spectrum(table: _Table) -> Spectra:
    if "," in table.labels.get("FIRSTX", "") + table.labels.get("FIRSTY", ""):
        table.lines = [(number, re.sub(r"(?<=\d),(?=\d)", ".", line)) for number, line in table.lines]
    if "++" in table.form:
        axis, values = _even_table(table)
    elif table.form.startswith("(XY..XY)"):
        axis, values = _pairs(table)
    else:
        raise table.error(f"tables of the form {table.form} are not spectra that onprobe reads")
    if not len(values):
        raise table.error("the table is empty")
    step = table.number("YFACTOR", 1)
    values = values * step
    stated = table.number("FIRSTY", np.nan)
    rounding = _last_place(table.labels.get("FIRSTY", "").replace(",", "."))
    if abs(values[0] - stated) > max(1e-3 * abs(stated), abs(step) * (step != 1), rounding):
        log.warning(
            f"{table.path}, line {table.line}: the first value is {values[0]:.6g}, "
            f"but ##FIRSTY says {stated:.6g}; check ##YFACTOR"
        )
    units = table.labels.get("YUNITS", "")
    quantity = "absorbance" if units == "A" else quantity_named(units)
    unit = axis_unit_named(table.labels.get("XUNITS", ""))
    return Spectra(values, axis, source=str(table.path), quantity=quantity, axis_unit=unit)


def _pairs(table: _Table) -> tuple[np.ndarray, np.ndarray]:
    numbers: list[float] = []
    for number, line in table.lines:
        tokens = _PLAIN_TOKEN.findall(line)
        if len(tokens) % 2:
            raise table.error("an x has no y", number)
        numbers += (_plain(table, number, token) for token in tokens)
        check_size(str(table.path), 1, len(numbers) // 2)
    declared = table.number("NPOINTS", len(numbers) // 2)
    if declared != len(numbers) // 2:
        raise table.error(f"##NPOINTS declares {declared:.0f} points, but the table has {len(numbers) // 2}")
    points = np.array(numbers).reshape(-1, 2)
    is_new = np.diff(points, axis=0, prepend=np.nan).any(
        axis=1
    )  # digitised curves repeat a point now and then
    return points[is_new, 0] * table.number("XFACTOR", 1), points[is_new, 1]


def _even_table(table: _Table) -> tuple[np.ndarray, np.ndarray]:
    count = int(table.number("NPOINTS"))
    is_compressed = any(
        re.search(r"[@%A-DF-Za-df-s]", line) or re.fullmatch(r"[\d.]+ ?([Ee]\d*)+", line)
        for _, line in table.lines
    )
    values: list[float] = []
    starts: list[tuple[int, str, int]] = []  # each line's number, its x, and the index of its first y
    is_checked = False
    for number, line in table.lines:
        x, *tokens = (_COMPRESSED_TOKEN if is_compressed else _PLAIN_TOKEN).findall(line) or ["0"]
        if not tokens:
            continue
        ys, ends_in_difference = _decode(table, number, tokens, count + 1)
        starts.append((number, x, len(values) - is_checked))
        if is_checked:  # a line that ends in a difference has its last value repeated by the next
            check = ys.pop(0)
            is_placeholder = check == 0 and not ys and len(values) == count
            if abs(check - values[-1]) > 1e-6 * max(1, abs(check) * 1e-6) and not is_placeholder:
                raise table.error(
                    f"the check value is {check:g}, but the line before ends in {values[-1]:g}", number
                )
        values += ys
        is_checked = ends_in_difference
        if len(values) > count:
            break
    axis = np.linspace(table.number("FIRSTX"), table.number("LASTX"), max(count, 0)).round(9)
    stray = _first_stray_line(table, starts, axis)
    if len(values) != count:
        found = "more" if len(values) > count else len(values)
        place = ", and this line's x is the first out of step" if stray else ""
        raise table.error(f"##NPOINTS declares {count} points, but the table has {found}{place}", stray)
    if stray:
        raise table.error("this line's x does not fit ##FIRSTX, ##LASTX and the points before it", stray)
    return axis, np.array(values)


def _first_stray_line(table: _Table, starts: list[tuple[int, str, int]], axis: np.ndarray) -> int:
    """The first line whose own x is not where its values land, or 0. Writers may slip by one point."""
    if len(axis) < 2:
        return 0
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    for scale in (1, table.number("XFACTOR", 1)):  # some writers forget to divide by ##XFACTOR
        strays = [
            line
            for line, x, index in starts
            if abs(_plain(table, line, x) * scale - axis[0] - index * step)
            > 1.5 * abs(step) + _last_place(x) * abs(scale) / 2
        ]
        if not strays:
            return 0
    return strays[0]


def _last_place(number: str) -> float:
    """The worth of a number's last printed digit."""
    found = re.search(r"(?:\.(\d{0,30}))?(?:[Ee]([+-]?0*\d\d?))?$", number)
    decimals, exponent = found.groups("") if found else ("", "")
    return 10.0 ** (int(exponent or 0) - len(decimals))


def _decode(table: _Table, line: int, tokens: list[str], limit: int) -> tuple[list[float], bool]:
    """The values of one line, and whether the last of them was a difference."""
    values: list[float] = []
    difference: float | None = None
    for token in tokens:
        kind, digit = _LETTERS.get(token[0], (_VALUE, token[0]))
        number = _plain(table, line, digit + token[1:])
        if kind == _VALUE:
            values.append(number)
            difference = None
        elif not values or (kind == _DIFFERENCE and np.isnan(values[-1])):
            raise table.error(f"{token!r} has no value before it to build on", line)
        elif kind == _DIFFERENCE:
            values.append(values[-1] + number)
            difference = number
        else:
            for _ in range(int(min(number - 1, limit + 1 - len(values)))):
                values.append(values[-1] + (difference or 0))
    return values, difference is not None


def _plain(table: _Table, line: int, token: str) -> float:
    if token == "?":
        log.warning(f"{table.path}, line {line}: a value is '?' and was read as missing")
        return np.nan
    try:
        return float(token)
    except ValueError:
        raise table.error(f"{token!r} is not a number", line) from None
