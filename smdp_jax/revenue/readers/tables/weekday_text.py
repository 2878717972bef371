"""Parsing one cell as some days of the week, such as "Fri, Sat" or "Mon-Thu".

>>> from smdp_jax.revenue.readers.tables.weekday_text import parse_weekdays
>>> parse_weekdays("Fri, Sat"), parse_weekdays("Sun to Tue"), parse_weekdays("Mo-Mi und Sa")
([4, 5], [0, 1, 6], [0, 1, 2, 5])
"""

import re

from smdp_jax.revenue.bookings.lead_times import WEEK
from smdp_jax.storage.text_files import without_accents

# From Monday. A cell is in one language, since "Di" and "Do" are other days in another.
_LANGUAGES = (
    "mondays tuesdays wednesdays thursdays fridays saturdays sundays",
    "montags dienstags mittwochs donnerstags freitags samstags sonntags",
    "lundis mardis mercredis jeudis vendredis samedis dimanches",
    "lunes martes miercoles jueves viernes sabados domingos",
    "lunedi martedi mercoledi giovedi venerdi sabato domenica",
    "segundas tercas quartas quintas sextas sabados domingos",
    "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
)
_EVERY_DAY = {"", "all", "any", "daily", "all days", "every day"}
_OTHER_SPELLINGS = {"weds": "wed", "sonnabend": "samstag"}
_UP_TO = re.compile(r"[-–—]|\.\.|\b(?:to|through|thru|till|until|bis|au?|al|ate|t/m)\b")
_FILLER = re.compile(r"[- ]feiras?\b|\b(?:and|und|et|y|e|en|from|von|du|del?|dal?)\b")


def parse_weekdays(text: str) -> list[int] | None:
    """Return the days that a text names, from Monday as 0. An empty text names them all.

    The result is None if the text could mean other days too. Numbers could, since some count from
    Sunday, and so could "weekend", which at a hotel is often Friday and Saturday.
    """
    text = without_accents(text).casefold().strip()
    if text in _EVERY_DAY:
        return list(range(WEEK))
    words = re.findall(r"\w+|-", _UP_TO.sub(" - ", _FILLER.sub(" ", text)))
    words = [_OTHER_SPELLINGS.get(word, word) for word in words]
    readings = {_read_in_language(words, names.split()) for names in _LANGUAGES} - {frozenset()}
    return sorted(readings.pop()) if len(readings) == 1 else None


def _read_in_language(words: list[str], names: list[str]) -> frozenset[int]:
    """Return the days of some names, with "-" for a range, or none if any word does not fit."""
    days: list[int] = []
    is_range = False
    for word in words:
        matches = [day for day, name in enumerate(names) if name.startswith(word)]
        if word == "-" and days and not is_range:
            is_range = True
        elif len(matches) != 1 or len(word) < 2:
            return frozenset()
        else:
            first = days[-1] if is_range else matches[0]
            days += [(first + step) % WEEK for step in range((matches[0] - first) % WEEK + 1)]
            is_range = False
    return frozenset(() if is_range else days)
