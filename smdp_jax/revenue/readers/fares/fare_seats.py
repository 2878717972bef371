"""The seats of each departure, cabin or leg of a fare table: the user's, or else the file's."""

import shlex
from collections.abc import Mapping
from typing import NamedTuple

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.fares.fare_groups import SECTION
from smdp_jax.revenue.readers.fares.fare_table import FareSheet, FareTable
from smdp_jax.revenue.readers.fares.fare_values import MAX_CAPACITY
from smdp_jax.tables.cells import quote_names


class GivenCapacity(NamedTuple):
    """The seats that a user gives with `--capacity`."""

    default: int | None = None  # for all alike
    named: Mapping[str, int] = {}  # for legs, cabins or departures, by name

    @classmethod
    def of(
        cls, given: "int | Mapping[str, int] | GivenCapacity | None", *, closable: bool = False
    ) -> "GivenCapacity":
        """Check a user's argument, which is one number or numbers by name.

        If `closable`, a name may have 0, as a flight or a room type that is no longer sold has.
        """

        def check_named(name: str, seats: int) -> int:
            if closable and seats == 0 and not isinstance(seats, bool):
                return 0
            return check_count(f"capacity {name}", seats, most=MAX_CAPACITY)

        if not isinstance(given, GivenCapacity):
            given = cls(named=given) if isinstance(given, Mapping) else cls(default=given)
        default = given.default
        if default is not None:
            default = check_count("capacity", default, most=MAX_CAPACITY)
        return cls(
            default=default,
            named={name: check_named(name, seats) for name, seats in given.named.items()},
        )

    def check_names(self, known: list[str], source: str) -> None:
        """Refuse a name that is not among those that the file `source` has."""
        for name in self.named:
            if name not in known:
                remedy = f"name one of {quote_names(known, 12)}" if known else "give a number alone"
                raise InputError(f"--capacity {name}=: {source} has nothing called that: {remedy}")


def resolve_table_seats(sheet: FareSheet, capacity: GivenCapacity) -> list[int]:
    """Settle the seats of each table of a sheet.

    Those given by its name come first, then the file's own, and then the default. In a file of one
    table, the default can only be meant as a change to the file's seats, so it outranks them.

    Raises:
        InputError: If a name is unknown, or a table is left with no seats.
    """
    # A table also goes by any value that --where chose it by.
    chosen_by = [values[0] for values in sheet.reading.where.values() if len(values) == 1]
    aliases = [[table.title, *table.label.values(), *chosen_by] for table in sheet.tables]
    known = dict.fromkeys(name for names in aliases for name in names if name)
    capacity.check_names(list(known), sheet.source)
    is_whole_file = len(sheet.tables) == 1 and not sheet.reading.where
    overruling = capacity.default if is_whole_file else None

    all_seats, defaulted, has_conflict = [], [], False
    for table, names in zip(sheet.tables, aliases, strict=True):
        named = next((capacity.named[name] for name in names if name in capacity.named), None)
        stated = _find_stated_seats(sheet, table)
        seats = named or overruling or stated or capacity.default
        if not seats:
            whose = f" for {table.title!r}" if table.label else ""
            raise InputError(
                f"{sheet.source} is a fare table that gives no capacity{whose}: pass --capacity"
            )
        all_seats.append(seats)
        if not named and not stated:
            defaulted.append(table)
        if capacity.default and not named:
            differs = (table.capacity > 0) & (table.capacity != capacity.default)
            has_conflict |= bool(differs.any())

    if has_conflict:
        column = f"column {sheet.reading.columns['capacity']!r}"
        if set(all_seats) == {capacity.default}:
            outcome = "--capacity counts"
        else:
            outcome = f"{column} is used; override it with --capacity NAME=SEATS"
        sheet.warn(f"{column} and --capacity differ: {outcome}")
    _warn_of_equal_cabins(sheet, defaulted, capacity)
    return all_seats


def resolve_leg_seats(source: str, table: FareTable, capacity: GivenCapacity) -> dict[str, float]:
    """Settle the seats of each leg of a network.

    Those given by its name come first, then those beside a product of that leg alone, and then the
    default.

    Raises:
        InputError: If a name is unknown, or a leg has two capacities or none.
    """
    assert table.legs is not None
    names = sorted({leg for used in table.legs for leg in used})
    capacity.check_names(names, source)
    stated: dict[str, float] = {}
    for (leg, *onward), seats in zip(table.legs, table.capacity.tolist(), strict=True):
        if not onward and seats > 0 and stated.setdefault(leg, seats) != seats:
            raise InputError(f"{source} gives leg {leg!r} two capacities: keep one")
    leg_seats = dict.fromkeys(names, capacity.default or 0) | stated | dict(capacity.named)
    if missing := [name for name in names if not leg_seats[name]]:
        raise InputError(
            f"{source} is a network, and needs the seats of {quote_names(missing, 12)}: pass "
            f"--capacity {shlex.quote(missing[0] + '=SEATS')} for each leg, or one number for all"
        )
    return leg_seats


def _find_stated_seats(sheet: FareSheet, table: FareTable) -> int | None:
    """Return the seats that a table's rows agree on. Numbers that differ are allocations."""
    numbers = set(table.capacity[table.capacity > 0].tolist())
    if len(numbers) != 1:
        return None
    return check_count(f"{sheet.source}: the capacity", numbers.pop())


def _warn_of_equal_cabins(
    sheet: FareSheet, defaulted: list[FareTable], capacity: GivenCapacity
) -> None:
    """One number suits several departures, but seldom several cabins."""
    headers = [sheet.reading.columns.get(field) for field in ("cabin", SECTION)]
    cabins = {name for x in defaulted for header, name in x.label.items() if header in headers}
    if len(cabins) > 1:
        sheet.warn(
            f"{quote_names(sorted(cabins), 4)} each get all {capacity.default:,} seats: give each "
            "its own with --capacity NAME=SEATS, or choose one with --where COLUMN=NAME"
        )
