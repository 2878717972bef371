"""What a user says about a table, where the file does not say it itself."""

import dataclasses
import difflib
import os
import zoneinfo
from collections.abc import Mapping, Sequence
from typing import Protocol, TypedDict

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError


class DataFrameLike(Protocol):
    """A pandas, Polars or Arrow frame."""

    @property
    def columns(self) -> object: ...


TableSource = str | os.PathLike[str] | DataFrameLike


class TableOptions(TypedDict, total=False):
    """The fields of `TableFormat`, as the keyword arguments of a public function."""

    columns: Mapping[str, str]
    encoding: str | None
    decimal: str | None
    date_order: str | None
    sheet: str | None
    statuses: Mapping[str, str]
    where: Mapping[str, object]
    time_zone: str | None


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """How to read a table. What is left out is inferred from the file.

    Attributes:
        columns: The file's header for each of our fields, as in `{"demand": "Bedarf"}`. An empty
            header leaves that field unread.
        encoding: The code page of a text file, such as "cp1250".
        decimal: The decimal mark, "point" or "comma".
        date_order: The order of day, month and year: "dmy", "mdy" or "ymd".
        sheet: The sheet of a workbook.
        statuses: What the words in a history's status column mean: "kept", "cancelled", "no-show"
            or "not-booked".
        where: The rows to keep: for each column, a value or a list of values.
        time_zone: The IANA zone in which instants become dates, such as "Europe/Lisbon".
    """

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    statuses: Mapping[str, str] = dataclasses.field(default_factory=dict)
    where: Mapping[str, object] = dataclasses.field(default_factory=dict)
    time_zone: str | None = None

    def __post_init__(self) -> None:
        check_choice("--decimal", self.decimal or "point", ("point", "comma"))
        check_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy", "ymd"))
        find_time_zone(self.time_zone)


def find_time_zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    """Return the IANA zone that a user names, in any letter case, or None for no name.

    Raises:
        InputError: If there is no such zone. The message suggests the nearest.
    """
    if not name:
        return None
    wanted = str(name).strip().replace(" ", "_")
    try:
        return zoneinfo.ZoneInfo(wanted)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in sorted(zoneinfo.available_timezones())}
    if wanted.casefold() in known:
        return zoneinfo.ZoneInfo(known[wanted.casefold()])
    by_city = {key.rpartition("/")[2]: zone for key, zone in known.items()}
    nearest = difflib.get_close_matches(wanted.casefold().rpartition("/")[2], by_city, n=1)
    example = by_city[nearest[0]] if nearest else "Europe/Lisbon"
    raise InputError(f"--time-zone {name}: no zone has that IANA name: write one such as {example}")


def as_text_list(given: object) -> list[str]:
    """Turn an argument that may be one value or several into a list of texts."""
    if isinstance(given, Sequence | set) and not isinstance(given, str):
        return [str(value) for value in given]
    return [str(given)]
