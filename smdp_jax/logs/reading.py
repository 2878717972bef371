"""Reading a log of transitions, and numbering its states and actions."""

import os
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import BoolArray, FloatArray, Foreign, IntArray
from smdp_jax.tables.cells import clean_label, is_blank, quote_names, spelling_key
from smdp_jax.tables.headers import ColumnSpec
from smdp_jax.tables.number_columns import guess_numbers, read_numbers
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.table_format import TableFormat, TableSource

LogSource: TypeAlias = TableSource | Mapping[str, object]

MAX_ROWS, MAX_FILE_BYTES = 50_000_000, 2**32
# What else each column may be called.
_ALIASES = {
    "state": "s,obs,observation,current state,from state",
    "action": "a,decision",
    "reward": "r",
    "time": "duration,sojourn,sojourn time,transition time,dt,tau",
    "next_state": "next,next obs,next observation,new state,to state",
    "done": "terminal,terminated",
}
_OPTIONAL = "done"
_FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1"), 1.0)
_FLAGS |= dict.fromkeys(("false", "no", "n", "f", "0", ""), 0.0)
# Whole numbers serve as their own rows, unless they would leave more than so many unused for each
# that is used, and so many besides. They are then identifiers.
_GAPS_PER_NUMBER, _FREE_GAPS = 10, 1_000


class Log(NamedTuple):
    """N transitions. States and actions are numbers, whose labels are the log's own."""

    state: IntArray
    action: IntArray
    reward: FloatArray
    time: FloatArray
    next_state: IntArray  # −1 where an episode ends and the log names no state
    done: BoolArray
    state_labels: Sequence[Hashable]
    action_labels: Sequence[Hashable]


class _Columns(NamedTuple):
    values: dict[str, np.ndarray]  # by our names
    locate: Callable[[int], str]  # says where a row is


def read_log(source: LogSource, columns: Mapping[str, str] | None) -> Log:
    """Read and check a log.

    Raises:
        InputError: If a column is missing or an entry is invalid. It names the row.
    """
    if unknown := set(columns or ()) - set(_ALIASES):
        raise InputError(f"columns has {quote_names(sorted(unknown))}: use {', '.join(_ALIASES)}")
    read = _read_file if isinstance(source, str | os.PathLike) else _read_arrays
    values, locate = read(source, columns or {})

    def refuse(name: str, faulty: BoolArray, fault: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            shown = values[name][row : row + 1].tolist()[0]
            raise InputError(f"{locate(row)}: {name} is {shown!r}, {fault}")

    reward, time = _as_numbers(values["reward"]), _as_numbers(values["time"])
    refuse("reward", ~np.isfinite(reward), "and must be a finite number")
    refuse("time", ~np.isfinite(time), "and must be a finite number: the step's duration")
    refuse("time", time < 0, "and a duration cannot be negative")
    done = np.zeros(len(time), bool)
    if _OPTIONAL in values:
        flags = _as_numbers(values[_OPTIONAL], _FLAGS)
        refuse(_OPTIONAL, ~np.isin(flags, (0, 1)), "and must be true or false")
        done = flags > 0
    for name in ("state", "action"):
        refuse(name, _is_missing(values[name]), "and every row needs one")
    is_named = ~_is_missing(values["next_state"])
    refuse("next_state", ~is_named & ~done, "and is needed unless the row is done")
    if values["state"].shape[1:] != values["next_state"].shape[1:]:
        raise InputError("state and next_state must hold the same number of values in each row")

    states, state_labels = _number([values["state"], values["next_state"][is_named]])
    actions, action_labels = _number([values["action"]])
    _warn_of_spellings("states", state_labels)
    _warn_of_spellings("actions", action_labels)
    next_state = np.full(len(time), -1)
    next_state[is_named] = states[len(time) :]
    steps = states[: len(time)], actions, reward, time, next_state, done
    return Log(*steps, state_labels, action_labels)


def _read_file(path: Foreign, columns: Mapping[str, str]) -> _Columns:
    specs = {name: ColumnSpec(names=(aliases,)) for name, aliases in _ALIASES.items()}
    opened = OpenTable(path, specs, TableFormat(columns=columns), MAX_FILE_BYTES)
    _require_columns(opened.positions, opened.header, opened.location)
    table = opened.read(opened.positions, MAX_ROWS)
    values: dict[str, np.ndarray] = {**read_numbers(table, ["reward", "time"])}
    for name in table.present("state", "action", "next_state", _OPTIONAL):
        column = table.columns[name]
        labels = ["" if is_blank(text) else clean_label(text) for text in column.texts]
        numbers = guess_numbers(column.texts, None)
        values[name] = (np.array(labels) if np.isinf(numbers).any() else numbers)[column.codes]
    return _Columns(values, table.locate_row)


def _read_arrays(source: Foreign, columns: Mapping[str, str]) -> _Columns:
    by_header = _columns_by_header(source)
    chosen = {}
    for name, aliases in _ALIASES.items():
        wanted = [columns[name]] if name in columns else [name, *aliases.split(",")]
        matches = (own for alias in wanted for own in by_header if _fold(own) == _fold(alias))
        if (header := next(matches, None)) is not None:
            chosen[name] = header
    _require_columns(chosen, list(map(str, by_header)), "the log", also=columns)
    values = {name: _as_column(name, by_header[header]) for name, header in chosen.items()}
    lengths = {name: len(column) for name, column in values.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"the log's columns must be equally long, but their rows are {lengths}")
    if not 0 < lengths["state"] <= MAX_ROWS:
        raise InputError(f"a log has from 1 to {MAX_ROWS:,} rows, not {lengths['state']:,}")
    return _Columns(values, lambda row: f"row {row} of the log, counting from 0")


def _columns_by_header(source: Foreign) -> Mapping[object, Foreign]:
    if isinstance(source, Mapping):
        return source
    if isinstance(source, np.ndarray) and source.dtype.names:
        return {name: source[name] for name in source.dtype.names}
    if isinstance(source, list) and source and all(isinstance(row, Mapping) for row in source):
        return {name: [row.get(name) for row in source] for name in source[0]}
    import narwhals as nw  # slow to import

    try:
        frame = nw.from_native(source).lazy().collect()
    except (TypeError, ValueError):
        raise InputError(
            "a log is a path, a data frame with distinct headers or a dict of columns, not this "
            f"{type(source).__name__}"
        ) from None
    return {name: frame[name].to_numpy() for name in frame.columns}


def _require_columns(
    found: Mapping[str, object], header: list[str], location: str, also: Mapping[str, str] = {}
) -> None:
    for name in _ALIASES:
        if name not in found and (name != _OPTIONAL or name in also):
            hint = " If all steps take as long, add a column of ones." * (name == "time")
            raise InputError(
                f"{location} has no column {also.get(name, name)!r}, only {quote_names(header)}."
                f"{hint} To name another, give columns={{{name!r}: HEADER}}"
            )


def _as_column(name: str, values: Foreign) -> np.ndarray:
    """[rows], or [rows, numbers] for states or actions that are vectors."""
    try:
        column = np.asarray(values)
        if column.dtype == object and column.ndim == 1 and len(column) and np.ndim(column[0]):
            column = np.array(column.tolist())
    except ValueError:
        raise InputError(f"the log's {name} must hold as many values in every row") from None
    if not column.ndim or (column.ndim > 1 and name in ("reward", "time", _OPTIONAL)):
        raise InputError(f"the log's {name} has shape {column.shape}: give one value for each row")
    if column.dtype.kind in "mM":
        raise InputError(
            f"the log's {name} holds dates or time spans: give each step's duration as a number, "
            "in the unit of time that the gain is to have"
        )
    if column.ndim > 1:
        return column.reshape(len(column), -1) if column[:1].size > 1 else column.ravel()
    return column


def _fold(header: object) -> str:
    return re.sub(r"[\W_]", "", str(header).casefold())


def _as_numbers(column: np.ndarray, words: Mapping[str, float] = {}) -> FloatArray:
    """NaN stands for an entry that is no number."""

    def as_number(entry: Foreign) -> float:
        try:
            return float(entry)
        except (TypeError, ValueError):
            return words.get(str(entry).strip().casefold(), np.nan)

    if column.dtype.kind in "biuf":
        return column.astype(float)
    return np.array([as_number(entry) for entry in column.tolist()])


def _is_missing(column: np.ndarray) -> BoolArray:
    if column.dtype.kind in "biu":
        return np.zeros(len(column), bool)
    if column.dtype.kind == "f":
        is_missing = np.isnan(column)
    else:  # among strings alone, "None" can only be a label
        blanks = ("", "None", "nan", "<NA>") if column.dtype == object else ("",)
        is_missing = np.isin(column.astype(str), blanks)
    return np.asarray(is_missing.reshape(len(column), -1).any(axis=1))


def _number(columns: list[np.ndarray]) -> tuple[IntArray, Sequence[Hashable]]:
    """Number the values of some columns, end to end, and give the label of each number."""
    plain = [np.array(x.tolist()) if x.dtype == object else x for x in columns if len(x)]
    if any(column.dtype.kind not in "biuf" for column in plain):
        plain = [_as_text(column) for column in plain]
    values = np.concatenate(plain)
    if values.dtype.kind in "bf" and np.all(np.abs(values) < 2**53) and not np.any(values % 1):
        values = values.astype(int)
    labels, numbers = np.unique(values, axis=0 if values.ndim > 1 else None, return_inverse=True)
    is_whole = values.dtype.kind in "iu" and values.ndim == 1 and labels[0] >= 0
    if is_whole and labels[-1] < _GAPS_PER_NUMBER * len(labels) + _FREE_GAPS:
        return values.astype(int), range(int(labels[-1]) + 1)
    return numbers.ravel(), tuple(
        map(tuple, labels.tolist()) if values.ndim > 1 else labels.tolist()
    )


def _warn_of_spellings(kind: str, labels: Sequence[Hashable]) -> None:
    """Labels such as "a" and "A" may be meant to differ, so they are not merged."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        if not isinstance(label, str):
            return
        if (other := first_spelling.setdefault(spelling_key(label), label)) != label:
            warn(f"the log's {other!r} and {label!r} count as two {kind}: spell one thing one way")
            return


def _as_text(column: np.ndarray) -> np.ndarray:
    """A whole number reads the same as its text, where a column mixes numbers and words."""
    if column.dtype.kind == "f":
        return np.char.mod("%.15g", column)
    return column.astype(str)
