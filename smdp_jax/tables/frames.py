"""The cells of a data frame or a Parquet file, as its CSV would have them.

A column that cannot be turned into text must not stop a run that never uses it. So each of its
cells says what it is, and fails only if it is parsed.
"""

import datetime
import decimal
import io
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Foreign
from smdp_jax.tables.cells import StoredNumber, format_duration
from smdp_jax.tables.table_format import DataFrameLike

if TYPE_CHECKING:
    import narwhals

FRAME_NAME = "the data frame"

# NumPy's unit for each frequency of pandas' `Period`. Both count from 1970.
_PERIOD_UNITS = {"D": "D", "M": "M", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s"}


class FrameCells(NamedTuple):
    """A frame as text."""

    header: list[str]
    columns: list[list[str]]


def read_parquet(data: bytes, name: str) -> DataFrameLike:
    """Return the Arrow table that a Parquet file holds."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow: run pip install 'smdp-jax[parquet]', "
            "or save it as CSV"
        ) from None
    try:
        # In nanoseconds, the INT96 timestamps of Spark and Hive overflow after the year 2262.
        file = parquet.ParquetFile(io.BytesIO(data), coerce_int96_timestamp_unit="us")
        return file.read(use_threads=False)
    except (ArrowException, OSError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}): save it again") from None


def format_frame(native: Foreign) -> FrameCells:
    """Write a pandas, Polars or Arrow frame as text.

    Raises:
        InputError: If it is none of those.
    """
    import narwhals as nw  # slow to import, and only frames need it

    header = None
    # Both libraries allow two columns of one name, and narwhals does not.
    if nw.dependencies.is_pandas_dataframe(native):
        native = _move_index_to_columns(native)
        header = list(map(str, native.columns))
        native = native.set_axis(list(map(str, range(len(header)))), axis="columns")
    elif nw.dependencies.is_pyarrow_table(native):
        header, native = native.column_names, _with_plain_times(native)
    try:
        frame = nw.from_native(native).lazy().collect()
    except TypeError:
        raise InputError(
            f"a table is a path, or a pandas, Polars or Arrow frame, not a {type(native).__name__}"
        ) from None
    except ValueError as error:
        raise InputError(f"{FRAME_NAME} cannot be read: {error}") from None
    columns = list(map(_format_series, frame.iter_columns()))
    return FrameCells(header or list(map(str, frame.columns)), columns)


def _move_index_to_columns(frame: Foreign) -> Foreign:
    """Turn a pandas index into columns, if it has names."""
    names = frame.index.names
    if all(name is None for name in names):
        return frame
    return frame.reset_index(drop=set(names) <= set(frame.columns))


def _with_plain_times(table: Foreign) -> Foreign:
    """Return an Arrow table with numbered columns, and only such times as Python's types hold."""
    import pyarrow as pa

    columns = []
    for field, column in zip(table.schema, table.columns, strict=True):
        kind = field.type
        if unit := _find_period_unit(field):
            ordinals = column.cast(pa.int64()).fill_null(np.iinfo(np.int64).min)  # NumPy's NaT
            column = pa.array(ordinals.to_numpy().astype(f"M8[{unit}]").astype("M8[s]"))
        elif pa.types.is_timestamp(kind) and kind.unit == "ns":
            column = column.cast(pa.timestamp("us", kind.tz), safe=False)
        elif pa.types.is_duration(kind) and kind.unit == "ns":
            column = column.cast(pa.duration("us"), safe=False)
        elif pa.types.is_time64(kind):
            column = column.cast(pa.time64("us"), safe=False)
        columns.append(column)
    return pa.table(columns, names=list(map(str, range(len(columns)))))


def _find_period_unit(field: Foreign) -> str | None:
    """Return the unit of a column of pandas' `Period`, whether or not pandas is loaded."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", "") == "pandas.period":
        return _PERIOD_UNITS.get(field.type.freq)
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return _PERIOD_UNITS.get(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _format_series(series: "narwhals.Series[Foreign]") -> list[str]:
    import narwhals as nw

    # Each library has errors of its own for a value that Python cannot hold, such as the year
    # 10000. It can often write that value as text itself.
    for as_text in (False, True):
        try:
            values = (series.cast(nw.String) if as_text else series).to_list()
            pairs = zip(values, series.is_null().to_list(), strict=True)
            values = [None if is_null else value for value, is_null in pairs]
            return _format_values(values, is_float32=series.dtype == nw.Float32)
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException:  # A panic in Polars is no `Exception`.
            continue
    return [f"<{series.dtype}>"] * len(series)


def _format_values(values: Sequence[object], is_float32: bool) -> list[str]:
    """Write a column's values as text, each distinct one once."""
    try:
        distinct = set(values)
    except TypeError:  # lists or records, which none of our fields holds
        return ["" if value is None else str(value) for value in values]
    timestamps = (value for value in distinct if isinstance(value, datetime.datetime))
    whole_days = all(x.tzinfo is None and x.time() == datetime.time() for x in timestamps)

    def format_value(value: object) -> str:
        if value is None or value != value:  # only NaN and NaT differ from themselves
            return ""
        if isinstance(value, datetime.datetime):
            text = value.isoformat(" ", "auto")
            return text[: len("2024-01-31")] if whole_days else text
        if isinstance(value, datetime.timedelta):
            return format_duration(value)
        if isinstance(value, float | np.floating | decimal.Decimal):
            # The shortest text of a float32 keeps 0.1 from becoming 0.10000000149.
            number = float(str(np.float32(value))) if is_float32 else float(value)
            return str(int(number)) if number.is_integer() else StoredNumber(number)
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    texts = {value: format_value(value) for value in distinct}
    return [texts.get(value, "") for value in values]
