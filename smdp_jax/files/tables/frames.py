"""Data frames and Parquet files, as the cells that their CSV would have."""

import datetime
import decimal
import io
from collections.abc import Callable
from typing import Any

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.files.tables.cells import Rows, StoredNumber

FRAME = "the data frame"  # in messages


def read_parquet(data: bytes, name: str) -> Any:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow: run pip install 'smdp-jax[parquet]', "
            "or save it as CSV"
        ) from None
    try:
        return parquet.read_table(io.BytesIO(data), use_threads=False, pre_buffer=False)
    except (ArrowException, OSError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}): save it again") from None


def frame_rows(native: Any) -> Callable[[], Rows]:
    """The header is line 1. A pandas index counts as columns if it has names."""
    import narwhals as nw

    if any(name is not None for name in getattr(getattr(native, "index", None), "names", ())):
        native = native.reset_index(drop=set(native.index.names) <= set(native.columns))
    try:
        frame = nw.from_native(native).lazy().collect()
    except TypeError:
        raise InputError(
            f"a table is a path, or a pandas, Polars or Arrow frame, not a {type(native).__name__}"
        ) from None
    except ValueError as error:
        raise InputError(f"{FRAME} cannot be read: {error}") from None
    header, columns = list(map(str, frame.columns)), []
    for series in frame.iter_columns():
        values, missing = series.to_list(), series.is_null().to_list()
        values = [None if gone else x for x, gone in zip(values, missing, strict=True)]
        columns.append(_cells(values, series.dtype == nw.Float32))

    def rows() -> Rows:
        yield 1, list(header)
        yield from enumerate(map(list, zip(*columns, strict=True)), 2)

    return rows


def _cells(values: list[Any], single: bool) -> list[str]:
    try:
        distinct = set(values)
    except TypeError:  # lists or records, which no column of ours holds
        return ["" if value is None else str(value) for value in values]
    moments = (x for x in distinct if isinstance(x, datetime.datetime))
    whole_days = all(x.tzinfo is None and x.time() == datetime.time() for x in moments)

    def text(value: Any) -> str:
        if value is None or value != value:
            return ""
        if isinstance(value, datetime.datetime):
            return value.isoformat(" ", "auto")[: 10 if whole_days else None]
        if isinstance(value, datetime.timedelta):
            value = value / datetime.timedelta(days=1)
        if isinstance(value, float | np.floating | decimal.Decimal):
            number = float(str(np.float32(value)) if single else value)
            return str(int(number)) if number.is_integer() else StoredNumber(number)
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    texts = {value: text(value) for value in distinct}
    return [texts.get(value, "") for value in values]
