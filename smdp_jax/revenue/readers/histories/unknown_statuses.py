"""What a status word that we do not know must mean, by the rows that have it.

| Its rows | It means |
|---|---|
| Have a time of cancellation, and others' rows have none | Cancelled |
| Are few, all past, and spread over the past | No-show |
| Are any others | Kept, provided that something else marks the cancellations |

Each guess comes with a warning.
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.phrases import format_count
from smdp_jax.tables.cells import quote_names
from smdp_jax.tables.table import Table

_MAX_GUESSES = 12  # a column with more unknown words holds something else
_LETTERS = {"N": "no-show", "X": "cancelled"}
_MIN_NO_SHOWS, _MAX_NO_SHOW_SHARE = 8, 0.15  # rows, and their share of all that are past
_REMEDY = "--status WORD=kept, cancelled, no-show or not-booked"


class RowDays(NamedTuple):
    """What the dates say of each row."""

    has_cancellation: BoolArray  # [rows], whether it has a time of cancellation
    days_past: FloatArray  # [rows], from its start to the file's last booking; NaN without dates


def guess_statuses(
    table: Table, statuses: list[str | None], unknown: list[int], days: RowDays
) -> list[str]:
    """Tell what some words of the column of statuses mean, and warn of it.

    Args:
        table: The history.
        statuses: What each of the column's texts means, if that is known.
        unknown: The indices of those texts that are words, but are not known.
        days: What the rows' dates say.

    Raises:
        InputError: If nothing tells which rows are cancelled.
    """
    column = table.columns["status"]
    rows = np.bincount(column.codes, minlength=len(statuses))
    is_timed = np.bincount(column.codes, days.has_cancellation, len(statuses)) > rows / 2
    is_timed &= not is_timed.all()  # Some exports give every booking such a date.
    marks_cancellations = is_timed.any() or "cancelled" in statuses or "cancelled" in table
    if not marks_cancellations or len(unknown) > _MAX_GUESSES:
        fault = f"is not a known status: pass {_REMEDY}, or --column status= to ignore it"
        raise table.text_error("status", unknown[0], fault)

    def guess(code: int) -> str:
        if letter := _LETTERS.get(column.texts[code].strip().upper()):
            return letter
        if is_timed[code]:
            return "cancelled"
        is_no_show = "no-show" not in statuses and _are_like_no_shows(
            days.days_past, column.codes == code
        )
        return "no-show" if is_no_show else "kept"

    guesses = list(map(guess, unknown))
    words = [column.texts[code].strip() for code in unknown]
    listed = ", ".join(
        f"{quote_names([word])} as {meaning} ({format_count(int(count), 'row')})"
        for word, meaning, count in zip(words, guesses, rows[unknown], strict=True)
    )
    table.warn(
        f"column {column.header!r} has words that are not known, which are read by their rows: "
        f"{listed}. Confirm or correct each with {_REMEDY}"
    )
    table.guessed_statuses |= dict(zip(words, guesses, strict=True))
    return guesses


def _are_like_no_shows(days_past: FloatArray, rows: BoolArray) -> bool:
    """Guests who are in the house are few and past too, but have all come lately."""
    past = days_past[days_past >= 0]
    is_few = _MIN_NO_SHOWS <= rows.sum() <= _MAX_NO_SHOW_SHARE * len(past)
    own = days_past[rows]
    return bool(is_few and np.all(own >= -1) and np.median(own) > np.median(past) / 2)
