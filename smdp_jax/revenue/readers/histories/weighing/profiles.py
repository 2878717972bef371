"""What each column of a history holds, in a sample of its rows, before its role is known."""

import copy
import functools
import re
from collections.abc import Callable, Mapping

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.readers.histories.booking_status import STATUSES, parse_status
from smdp_jax.revenue.readers.tables.date_columns import guess_days
from smdp_jax.tables.cells import is_blank
from smdp_jax.tables.date_text import is_date
from smdp_jax.tables.glossary import header_words
from smdp_jax.tables.headers import simplify_name
from smdp_jax.tables.number_columns import guess_numbers, is_number
from smdp_jax.tables.table import Column
from smdp_jax.tables.table_format import TableFormat

_TRIAL_TEXTS = 20  # a column is parsed in full only if one of its first texts fits
_MAX_STATUS_WORDS = 30
_DIGIT = re.compile(r"\d")


class Profile:
    """One column. Its values are parsed when they are first asked for.

    Attributes:
        column: Its sampled cells.
        named: How strongly its header points to each field, as a weight of evidence.
        field: The field that it was read under before the weighing, if any.
        is_chosen: Whether the user named it with `--column`.
        is_last_night: Whether it stands for the morning after its dates. See `morning_after`.
    """

    def __init__(
        self,
        column: Column,
        form: TableFormat,
        named: Mapping[str, float],
        field: str | None,
        is_chosen: bool,
    ) -> None:
        self.column, self.named = column, named
        self.field, self.is_chosen = field, is_chosen
        self.is_last_night = False
        self._form = form

    def __repr__(self) -> str:
        return repr(self.header)

    @property
    def header(self) -> str:
        return self.column.header

    @property
    def position(self) -> int | None:
        return self.column.position

    @property
    def words(self) -> frozenset[str]:
        """The words of its header, in English."""
        return header_words(self.header)

    @property
    def codes(self) -> IntArray:
        """[rows] a number for each distinct text."""
        return self.column.codes

    @functools.cached_property
    def filled(self) -> BoolArray:
        """[rows] whether each cell holds anything."""
        return ~self.column.test(is_blank)

    @functools.cached_property
    def days(self) -> FloatArray:
        """[rows] days since 1970, with NaN for a blank, and infinity for a text that is no date."""
        if not self._may_hold(functools.partial(is_date, as_number=True)):
            return np.where(self.filled, np.inf, np.nan)
        return guess_days(self.column.texts, self._form.date_order)[self.codes]

    @functools.cached_property
    def numbers(self) -> FloatArray:
        """[rows] numbers, with NaN for a blank, and infinity for a text that is no number."""
        if not self._may_hold(is_number):
            return np.where(self.filled, np.inf, np.nan)
        return guess_numbers(self.column.texts, self._form.decimal)[self.codes]

    @functools.cached_property
    def statuses(self) -> IntArray:
        """[rows] indices into `STATUSES`, or −1 for a text that is none of their words."""
        if len(self.column.texts) > _MAX_STATUS_WORDS:
            return np.full(len(self.codes), -1)
        given = {simplify_name(word): status for word, status in self._form.statuses.items()}
        found = (given.get(simplify_name(x)) or parse_status(x) for x in self.column.texts)
        return np.array([STATUSES.index(x) if x in STATUSES else -1 for x in found])[self.codes]

    @functools.cached_property
    def date_share(self) -> float:
        """The share of its filled cells that are dates."""
        return _share_readable(self.days)

    @functools.cached_property
    def number_share(self) -> float:
        """The share of its filled cells that are numbers."""
        return _share_readable(self.numbers)

    @functools.cached_property
    def holds_whole_numbers(self) -> bool:
        """Whether most cells are filled, and with whole numbers."""
        is_readable = np.isfinite(self.numbers)
        return (
            self.number_share > 0.9
            and is_readable.mean() > 0.5
            and not any(self.numbers[is_readable] % 1)
        )

    @functools.cached_property
    def has_digit(self) -> BoolArray:
        """[rows] whether each cell has a digit."""
        return self.column.test(_DIGIT.search)

    @functools.cached_property
    def morning_after(self) -> "Profile":
        """The same column as the last night of a stay, whose `days` are those of the check-out."""
        twin = copy.copy(self)
        twin.days, twin.is_last_night = self.days + 1, True
        return twin

    def _may_hold(self, fits: Callable[[str], bool]) -> bool:
        return any(fits(text) for text in self.column.texts[:_TRIAL_TEXTS] if not is_blank(text))


def _share_readable(values: FloatArray) -> float:
    given = values[~np.isnan(values)]
    return float(np.isfinite(given).mean()) if len(given) else 0.0
