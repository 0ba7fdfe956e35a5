"""Parquet, through pyarrow: a column for each channel, or one column of lists."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES, MAX_LINES, MAX_VALUES, needs_extra
from onprobe.data.files.variables import Variable
from onprobe.errors import InputError

_INDEX = "__index_level_0__"  # the row names of pandas


def is_parquet(path: Path, head: bytes) -> bool:
    return head.startswith(b"PAR1") and not head[4:5].isalnum() and b"\0" in head


def load_parquet(path: Path, head: bytes) -> list[Variable]:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError as error:
        raise needs_extra(path, "Parquet") from error
    try:
        with pq.ParquetFile(path) as file:
            _check_size(path, file.metadata)
            table = file.read(use_threads=False)
        named = zip(table.column_names, table.columns, strict=True)
        columns = sorted(named, key=lambda pair: pair[0] != _INDEX)
        return [variable for name, column in columns for variable in _variables(pa, name, column)]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: this Parquet file is cut short or damaged ({error!s:.120})") from error


def _check_size(path: Path, metadata: Any) -> None:
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    values = sum(group.column(i).num_values for group in groups for i in range(group.num_columns))
    size = sum(group.total_byte_size for group in groups)
    for count, limit, what in [
        (metadata.num_rows, MAX_LINES, "rows"),
        (values, MAX_VALUES, "values"),
        (size, 2 * MAX_FILE_BYTES, "unpacked bytes"),
    ]:
        if count > limit:
            raise InputError(f"{path}: {count:,} {what} are over the limit of {limit:,}")


def _variables(pa: Any, name: str, column: Any) -> Iterator[Variable]:
    def is_numeric(kind: Any) -> bool:
        return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))

    kind, place = column.type, ("data", "" if name == _INDEX else name)
    if pa.types.is_floating(kind) or (is_numeric(kind) and not column.null_count):
        yield Variable(place, column.to_numpy(), in_frame=True)
    elif not pa.types.is_nested(kind):
        texts = ["" if cell is None else str(cell) for cell in column.to_pylist()]
        yield Variable(place, np.array(texts, object), in_frame=True)
    elif is_numeric(getattr(kind, "value_type", pa.null())):
        lists = column.combine_chunks()
        lengths = set(lists.value_lengths().to_pylist())
        if len(lengths) == 1 and all(lengths):
            matrix = lists.flatten().to_numpy(zero_copy_only=False).reshape(len(lists), -1)
            is_axis = (matrix == matrix[0]).all() and (
                len(matrix) > 1 or name.lower().startswith(("wav", "wl"))
            )
            yield Variable(place, matrix[0]) if is_axis else Variable(place, matrix, in_frame=True)
