"""Turn the columns beside the spectra into ids and properties."""

import logging
import re
from collections.abc import Iterable, Sequence

from onprobe.data.cells import (
    COMMA,
    POINT,
    censored,
    is_ambiguous,
    is_missing,
    is_number,
    plain_number,
    proven_mark,
)
from onprobe.data.files.headers import id_rank, is_unnamed
from onprobe.data.files.read_options import Options
from onprobe.errors import InputError, unknown

log = logging.getLogger("onprobe")

Column = tuple[str, list[str]]


def split_ids(source: str, columns: list[Column], options: Options) -> tuple[list[str] | None, list[Column]]:
    """The ids, if a column holds them, and the other columns. Ids under another name stay a property too."""
    columns = [(name, cells) for name, cells in columns if name or any(cells)]
    names = [name for name, _ in columns]
    has_row_names = bool(columns) and is_unnamed(names[0])
    is_index = has_row_names and all(cell.isdigit() for cell in columns[0][1])
    best = max(range(len(names)), key=lambda i: id_rank(names[i]), default=None)
    if options.id_column in names and options.id_column:
        chosen = names.index(options.id_column)
    elif options.id_column and not options.references:
        raise InputError(f"{source}: {unknown('column', options.id_column, filter(None, names))}")
    elif best is not None and id_rank(names[best]) > (2 if has_row_names and not is_index else 0):
        chosen = best
    elif has_row_names or (columns and _are_names(columns[0][1])):
        chosen = 0
    else:
        return None, columns
    dropped = {0} if is_index else set()
    if is_unnamed(names[chosen]) or names[chosen].casefold() == "id":
        dropped.add(chosen)
    ids = [cell or f"row {number}" for number, cell in enumerate(columns[chosen][1], 1)]
    return ids, [column for i, column in enumerate(columns) if i not in dropped]


def as_properties(
    source: str, columns: Iterable[Column], decimal: str, options: Options
) -> dict[str, list[str]]:
    """Name every column once, and write its numbers with a decimal point."""
    properties: dict[str, list[str]] = {}
    for header, cells in columns:
        if not header and not any(cells):
            continue
        name = base = {"": "unnamed", "id": "original_id"}.get(header, header)
        copy = 1
        while name in properties:
            copy += 1
            name = f"{base} ({copy})"
        if copy > 1 and header:
            log.warning(f"{source}: there is more than one column {header!r}; this one is now {name!r}")
        if options.decimal or decimal == COMMA:
            cells = _with_points(f"{source}: {name}", cells, options.decimal)
        properties[name] = cells
    return properties


def replace_censored(source: str, name: str, cells: Sequence[object], rule: str) -> tuple[object, ...]:
    """Put half the limit, the limit or zero for `<limit`. Only "limit" says anything about `>limit`."""
    result = list(cells)
    texts = list(map(str, cells))
    if not all(map(_is_measurement, texts)) or not any(re.search(r"\d", text) for text in texts):
        return tuple(cells)
    for row, cell in enumerate(texts):
        if not (found := censored(cell)):
            continue
        side, limit = found
        if side == "<" and rule == "zero":
            result[row] = "0"
        elif limit and (rule == "limit" or (side == "<" and rule == "half")):
            if "," in limit and is_ambiguous(limit):
                raise InputError(f"{source}: {name} has {cell!r}; say which mark is decimal with --decimal")
            number = float(plain_number(limit, proven_mark([limit]) or POINT) or "nan")
            result[row] = repr(number / 2 if rule == "half" else number)
    if count := sum(new != old for new, old in zip(result, cells, strict=True)):
        log.warning(f"{source}: {count} censored values of {name} were replaced (--censored {rule})")
    return tuple(result)


def _are_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and not all(map(_is_measurement, cells))


def _is_measurement(cell: str) -> bool:
    return is_number(cell) or is_missing(cell) or bool(censored(cell))


def _with_points(column: str, cells: list[str], chosen_mark: str) -> list[str]:
    """Rewrite a column of numbers in the chosen notation or, by default, with decimal commas."""
    if not all(map(_is_measurement, cells)):
        return cells
    doubtful = next((cell for cell in cells if "." in cell and is_ambiguous(cell)), None)
    if doubtful and not chosen_mark:
        if not any("," in cell for cell in cells) and not proven_mark(cells):
            log.warning(
                f"{column}: {doubtful!r} was read with a decimal point, in a file with decimal commas; "
                "--decimal comma reads it as thousands"
            )
        return cells  # beside decimal commas, Spectra.numbers asks for --decimal
    rewritten = []
    for cell in cells:
        side, number = censored(cell) or ("", cell)
        plain = plain_number(number, chosen_mark or COMMA)
        rewritten.append(cell if plain is None else side + plain)
    return rewritten
