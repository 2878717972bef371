"""The seats of each departure, cabin or leg of a fare table: the user's, or else the file's."""

import shlex
from collections.abc import Mapping
from typing import NamedTuple

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.revenue.readers.fares.fare_table import FareSheet, FareTable
from smdp_jax.revenue.readers.tables.cells import quote_names


class GivenCapacity(NamedTuple):
    """The seats that a user gives: for all alike, and for legs, cabins or departures by name."""

    default: int | None = None
    named: Mapping[str, int] = {}

    @classmethod
    def of(cls, given: "int | Mapping[str, int] | GivenCapacity | None") -> "GivenCapacity":
        if not isinstance(given, GivenCapacity):
            given = cls(named=given) if isinstance(given, Mapping) else cls(given)
        return cls(
            None if given.default is None else check_count("capacity", given.default, most=1e9),
            {name: check_count(f"capacity {name}", n, most=1e9) for name, n in given.named.items()},
        )

    def check_names(self, names: list[str], source: str) -> None:
        for name in self.named.keys() - set(names):
            cure = f"name one of {quote_names(names, 12)}" if names else "give a number alone"
            raise InputError(f"--capacity {name}=: {source} has nothing called that: {cure}")


def resolve_table_seats(sheet: FareSheet, capacity: GivenCapacity) -> list[int]:
    """Each table's seats: those given by its name, or else the file's, or else the default.

    A file of one table is the exception: there the default is a change to the file's seats.
    """
    chosen = [values[0] for values in sheet.reading.where.values() if len(values) == 1]
    names = [[table.title, *table.label.values(), *chosen] for table in sheet.tables]
    capacity.check_names(
        list({name: None for each in names for name in each if name}), sheet.source
    )
    lone = len(sheet.tables) == 1 and not sheet.reading.where
    seats, defaulted, differ = [], [], False
    for table, known_as in zip(sheet.tables, names, strict=True):
        named = next((capacity.named[name] for name in known_as if name in capacity.named), None)
        stated = _stated(sheet, table)
        seats.append(named or (lone and capacity.default) or stated or capacity.default or 0)
        if not seats[-1]:
            whose = f" for {table.title!r}" * bool(table.label)
            raise InputError(
                f"{sheet.source} is a fare table that has no seats{whose}: pass --capacity"
            )
        defaulted += [table] * (not named and not stated)
        others = (table.capacity > 0) & (table.capacity != capacity.default)
        differ |= bool(capacity.default and not named and others.any())
    if differ:
        column = f"column {sheet.reading.columns['capacity']!r}"
        outcome = f"{column} counts; overrule it with --capacity NAME=SEATS"
        outcome = "--capacity counts" if set(seats) == {capacity.default} else outcome
        sheet.warn(f"{column} and --capacity differ: {outcome}")
    _warn_of_equal_cabins(sheet, defaulted, capacity)
    return seats


def leg_seats(source: str, table: FareTable, capacity: GivenCapacity) -> dict[str, float]:
    """Each leg's seats: by name, or else from a product of that leg alone, or else the default."""
    assert table.legs is not None
    names = sorted({leg for used in table.legs for leg in used})
    capacity.check_names(names, source)
    stated: dict[str, float] = {}
    for (leg, *onward), seats in zip(table.legs, table.capacity.tolist(), strict=True):
        if not onward and seats > 0 and stated.setdefault(leg, seats) != seats:
            raise InputError(f"{source} gives leg {leg!r} two capacities: keep one")
    given = dict.fromkeys(names, capacity.default or 0) | stated | dict(capacity.named)
    if missing := [name for name in names if not given[name]]:
        raise InputError(
            f"{source} is a network, and needs the seats of {quote_names(missing, 12)}: pass "
            f"--capacity {shlex.quote(missing[0] + '=SEATS')} for each leg, or one number for all"
        )
    return given


def _stated(sheet: FareSheet, table: FareTable) -> int | None:
    """A number that differs from class to class is an allocation, and not the seats."""
    numbers = set(table.capacity[table.capacity > 0].tolist())
    return check_count(f"{sheet.source}: the capacity", *numbers) if len(numbers) == 1 else None


def _warn_of_equal_cabins(
    sheet: FareSheet, tables: list[FareTable], capacity: GivenCapacity
) -> None:
    headers = [sheet.reading.columns.get(field) for field in ("cabin", "section")]
    cabins = {name for table in tables for header, name in table.label.items() if header in headers}
    if len(cabins) > 1:
        sheet.warn(
            f"{quote_names(sorted(cabins), 4)} each get all {capacity.default:,} seats: give each its "
            "own with --capacity NAME=SEATS, or choose one with --where COLUMN=NAME"
        )
