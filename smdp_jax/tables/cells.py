"""The cells of a table, and how their texts are cleaned, compared and quoted.

Every cell is a string, whatever the file's format, so that one parser serves all formats. Two
subclasses of `str` carry what only a workbook or a data frame knows of a cell.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterator, Sequence

from smdp_jax.base.phrases import list_first
from smdp_jax.storage.csv_output import unescape_formula
from smdp_jax.storage.text_files import BLANKS

# A pattern for currency signs, ISO codes and the usual abbreviations.
CURRENCY = (
    r"[A-Z]{0,3}[$¢£¥₠-₿฿]|[A-Z]{3}"
    r"|(?i:kr|zł|kč|ft|rs|rp|fr|lei|руб|usd|eur|euros?|gbp)\.?|[元円원]"
)

# A length of time, as pandas writes it: "15 days 04:48:00", or "-1 days +23:00:00".
DURATION = re.compile(r"(-?\d{1,6}) days?(?:,? \+?(\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")

# A line number, from 1, and that line's cells. It is a plain tuple, as a file has millions.
Row = tuple[int, list[str]]
Rows = Iterator[Row]

_MAX_QUOTED_LENGTH = 40  # characters, so that one long cell does not swamp a message


class StoredNumber(str):
    """A cell that was stored as a number, so its point is a decimal point for certain.

    The text is the number, followed by the unit that the cell shows, as in "12.5%" or "99 €".
    """

    def split_unit(self) -> tuple[float, str | None]:
        """Return the number, and its unit if it has one."""
        number, _, unit = self.replace("%", " %").partition(" ")
        return float(number), unit or None


class UnsavedFormula(str):
    """A formula whose result the workbook does not hold."""


def format_duration(duration: datetime.timedelta) -> str:
    """Write a length of time as `DURATION` reads it, to the second."""
    minutes, seconds = divmod(duration.seconds, 60)
    return f"{duration.days} days {minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def is_blank(text: str) -> bool:
    """Whether a cell is empty, or holds a mark for a missing value such as NULL."""
    return text.strip().lower() in BLANKS


def clean_label(text: str) -> str:
    """Turn a cell into a name to show: with single spaces, and no escape for spreadsheets."""
    return " ".join(unicodedata.normalize("NFC", unescape_formula(text.strip())).split())


def spelling_key(label: str) -> str:
    """Return a key under which the spellings of a name within one file are equal.

    It ignores letter case, the width of characters and a final full stop.
    """
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".") or label


def lookup_key(name: str) -> str:
    """Return a key by which a name in one file or flag is looked up in another file.

    It is looser than `spelling_key`, since a spreadsheet turns 007 into 7 or 7.0, and people write
    "TP 12" for "TP12".

    >>> from smdp_jax.tables.cells import lookup_key
    >>> lookup_key("TP 12"), lookup_key("007"), lookup_key("7.0")
    ('tp12', '7', '7')
    """
    name = re.sub(r"^0+(?=\d+(?:\.0)?$)|(?<=\d)\.0$", "", spelling_key(name))
    return re.sub(r"[\s/:]", "", name) or name


def quote_names(names: Sequence[str], most: int = 30) -> str:
    """Quote up to `most` names for a message, as in "'Y', 'Q' and more". Blanks are left out."""
    quoted = [repr(name.strip()[:_MAX_QUOTED_LENGTH]) for name in names if name.strip()]
    return list_first(quoted, most)
