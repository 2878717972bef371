import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from smdp_jax.base.argument_checks import check_choice


@dataclasses.dataclass(frozen=True)
class TableFormat:
    """What a user says about a file, where the file does not say it itself."""

    columns: Mapping[str, str] = dataclasses.field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    statuses: Mapping[str, str] = dataclasses.field(default_factory=dict)
    where: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # a value, or a list of them

    def __post_init__(self) -> None:
        check_choice("--decimal", self.decimal or "point", ("point", "comma"))
        check_choice("--date-order", self.date_order or "dmy", ("dmy", "mdy", "ymd"))


def as_text_list(given: Any) -> list[str]:
    """One value of `where`, or several, as a list of texts."""
    several = isinstance(given, Sequence | set) and not isinstance(given, str)
    return list(map(str, given if several else [given]))
