"""Reading a history in its likeliest way, and telling the user what was in doubt.

| Where | The user gets |
|---|---|
| Another reading stays likely, and would give other results | A warning, with the flags for it |
| A column is used on the strength of its values alone | A warning |
| The values overrule a header | An assumption, with the reason and the flag |
"""

from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.readers.histories.booking_status import is_flag, read_flags
from smdp_jax.revenue.readers.histories.history_columns import (
    SNAPSHOT_FIELDS,
    are_party_sizes,
    count_listed_rooms,
)
from smdp_jax.revenue.readers.histories.weighing.header_evidence import (
    ROLE_OF_FIELD,
    is_named,
    list_candidates,
)
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile
from smdp_jax.revenue.readers.histories.weighing.reading import (
    FIELD_OF_ROLE,
    IMPOSSIBLE,
    Reading,
    Sample,
    share,
)
from smdp_jax.revenue.readers.histories.weighing.room_evidence import group_rooms
from smdp_jax.revenue.readers.histories.weighing.search import Scales, Weighed
from smdp_jax.tables.open_table import OpenTable
from smdp_jax.tables.row_sample import RowSample
from smdp_jax.tables.table import Column, Table, first_of_each

_IN_DOUBT = 2.0  # a rival that is nearer than this to the best reading stays likely
_SAME_RESULT = 0.02  # two readings agree if they differ in a smaller share of the rows
_MADE_BY_READER = 7.0  # the weight of a column that was joined from parts, or renamed by its cells
_MAY_BE_SIZE = 3.0  # the weight of a header such as "count", beside single bookings

_MEANINGS = {
    "flight": "the flight",
    "departure_date": "the date of departure or arrival",
    "booking_date": "the date of booking",
    "booked_days_before": "the lead time",
    "check_out_date": "the end of a stay",
    "last_night": "the last night of a stay",
    "nights": "the length of a stay",
    "status": "the status",
    "cancellation_date": "the date of cancellation",
    "status_date": "the date of cancellation",
    "no_show": "saying who did not show",
    "seats": "the number of seats or rooms",
    "adults": "the number of seats",
    "room_number": "the rooms that each row has or shares",
    "fare": "the price of one seat or night",
    "total_fare": "each row's total price",
    "class": "the class",
}


def weigh_readings(
    table: Table, opened: OpenTable, rows: RowSample | None, capacity: float, notes: list[str]
) -> None:
    """Give a table the columns of its likeliest reading, and say whether it is of lodging.

    Args:
        table: The history, with the columns that its headers point to. It is changed in place.
        opened: Its file.
        rows: A sample of the file's rows, or None to weigh only the columns that the table has.
        capacity: The rooms or seats that the user gave in all, or 0.
        notes: A list to which assumptions are appended.
    """
    scales = Scales(_take_sample(table, opened, rows, capacity))
    best, *rivals = scales.find_likeliest()
    _apply(table, best.reading)
    doubted = _warn_of_rivals(table, scales.sample, best, rivals)
    _warn_of_unknown_headers(table, best.reading, doubted)
    _warn_of_return_trips(table, scales.sample, best.reading)
    notes += _explain_overruled_headers(scales, best.reading, doubted)
    if (changed := best.reading.changed_on) and not changed.named and not changed.is_chosen:
        notes.append(
            f"A cancelled booking's {changed.header!r} is taken for the date of its cancellation; "
            "if it is not, pass --column status_date=."
        )


def _take_sample(
    table: Table, opened: OpenTable, rows: RowSample | None, capacity: float
) -> Sample:
    index = rows.rows if rows else np.arange(0, len(table), -(-len(table) // 5_000))
    chosen = {
        opened.positions[field]
        for field, header in table.chosen.items()
        if header and field in opened.positions
    }
    # A column that may split the file is held under a field of its own, but is free for a role.
    profiles = []
    for field, column in table.columns.items():
        if field not in opened.specs:
            continue
        position = column.position
        named = dict(opened.named[position]) if position is not None else {}
        if position not in chosen and not named.keys() & {field, "stay_date", "date"}:
            named = {field: _MADE_BY_READER}
        is_chosen = position in chosen or f"{field.removesuffix('_date')}_year" in table.chosen
        profiles.append(Profile(column.take(index), table.form, named, field, is_chosen))

    taken = {profile.position for profile in profiles}
    joined = {name for x in profiles if x.position is None for name in x.header.split(" + ")}
    for position, header in enumerate(table.header if rows else ()):
        if rows and header and position not in taken and header not in joined:
            column = rows.column(header, position)
            profile = Profile(column, table.form, opened.named[position], None, False)
            profiles.append(_without_snapshot_meanings(profile))

    flags = table.columns.get("cancelled")
    has_flags = flags is not None and all(map(is_flag, flags.texts))
    has_statuses = table.has_any("status", "cancelled", "cancellation_date")
    return Sample(
        profiles=profiles,
        chosen=table.chosen,
        flagged_cancelled=read_flags(table, "cancelled")[index] if has_flags else None,
        has_snapshots=table.has_any(*SNAPSHOT_FIELDS) and not has_statuses,
        capacity=capacity,
    )


def _without_snapshot_meanings(unused: Profile) -> Profile:
    """A column of snapshots would be in use by now, so this "count" or "pick-up date" is none."""
    named = {x: y for x, y in unused.named.items() if x not in (*SNAPSHOT_FIELDS, "snapshot_date")}
    if unused.named.keys() & {"bookings", "pickup"} and are_party_sizes(unused.numbers):
        named.setdefault("seats", _MAY_BE_SIZE)
    unused.named = named
    return unused


def _apply(table: Table, reading: Reading) -> None:
    """Rename, add and drop a table's columns. Those that keep their fields keep their order."""
    wanted = reading.columns()
    columns: dict[str, Column] = {x: table.columns[p.field] for x, p in wanted.items() if p.field}
    unread = {
        x: p.position for x, p in wanted.items() if p.field is None and p.position is not None
    }
    columns |= table.read_unused(unread)
    table.ignore(
        *(x for x in ROLE_OF_FIELD if x in table and table.columns[x] is not columns.get(x))
    )
    for field, column in columns.items():
        table.use(field, column)
    if "nights" not in table:
        table.ignore("weekend_nights")
    table.lodging = reading.lodging
    # No flag can name a column that was joined from several, or whose header another shares.
    table.settled_columns = {
        x: p.header for x, p in wanted.items() if table.header.count(p.header) == 1
    }


def _warn_of_rivals(
    table: Table, sample: Sample, best: Weighed, rivals: list[Weighed]
) -> set[Profile]:
    """Warn of the likely readings that would change the result. Return the columns in doubt."""
    doubted: set[Profile] = set()
    taken = best.reading.columns()
    for rival, weight in rivals:
        # Any column of classes gives a right answer, for those classes.
        rival = rival._replace(product=best.reading.product)
        if weight <= best.weight - _IN_DOUBT:
            break
        other = rival.columns()
        fields = [x for x in _MEANINGS if taken.get(x) is not other.get(x)]
        involved = {column for x in fields for column in (taken.get(x), other.get(x)) if column}
        can_run = (rival.start or rival.flight) and (rival.booked or rival.lead)
        if (
            not can_run
            or not involved
            or involved & doubted
            or _give_same_result(sample, best.reading, rival)
        ):
            continue
        doubted |= involved
        # Turning off a fare would turn off a total too, and turning off nights has its own meaning.
        spare = [
            x
            for x in fields
            if x not in taken and x != "nights" and (x != "fare" or not best.reading.price)
        ]
        table.settled_columns |= dict.fromkeys(spare, "")
        now = [
            f"column {taken[x].header!r} is read as {_MEANINGS[x]}" for x in fields if x in taken
        ]
        now += [
            f"column {other[x].header!r} is not used"
            for x in fields
            if x in other and not best.reading.uses(other[x])
        ]
        if rival.lodging != best.reading.lodging:
            now.insert(0, f"the rows are read as {'trips' if rival.lodging else 'stays'}")
        instead = [f"{other[x].header!r} is {_MEANINGS[x]}" for x in fields if x in other]
        table.warn(
            f"{', and '.join(now)}; if {' and '.join(instead) or 'it is not'}, pass "
            f"{_flags_for(best.reading, rival)}"
        )
    return doubted


def _flags_for(taken: Reading, other: Reading) -> str:
    """Return the flags that turn one reading into another."""
    flags = []
    for role in FIELD_OF_ROLE:
        old, new = getattr(taken, role), getattr(other, role)
        if new and (new is not old or other.field(role) != taken.field(role)):
            flags.append(f"--column {other.field(role)}={new.header!r}")
        elif old and not new:
            flags.append(f"--column {'fare' if role == 'price' else taken.field(role)}=")
    return " ".join(flags)


class _Results(NamedTuple):
    """What each sampled row comes to under a reading."""

    start: FloatArray  # days since 1970
    booked_on: FloatArray
    nights: FloatArray
    units: FloatArray  # 0 if it is cancelled, or shares another row's room
    price: FloatArray  # of one unit


def _give_same_result(sample: Sample, first: Reading, second: Reading) -> bool:
    one, other = _list_results(sample, first), _list_results(sample, second)
    same = (
        np.isclose(one.start, other.start, rtol=0, equal_nan=True),
        np.isclose(one.booked_on, other.booked_on, rtol=0, atol=1, equal_nan=True),
        one.nights == other.nights,
        one.units == other.units,
        np.isclose(one.price, other.price, rtol=_SAME_RESULT, equal_nan=True) | (one.units == 0),
    )
    is_same_kind = first.flight is second.flight and first.product is second.product
    return is_same_kind and all(share(~each) < _SAME_RESULT for each in same)


def _list_results(sample: Sample, reading: Reading) -> _Results:
    start, end, nights = reading.start, reading.end, reading.nights
    length, size = sample.stay_lengths(start, end, nights), sample.sizes(reading.size)
    if reading.room and not reading.size:
        size = count_listed_rooms(reading.room.column).astype(float)
    rooms = group_rooms(sample, start, end, nights, reading.room)
    has_own_room = np.isin(np.arange(sample.rows), first_of_each(rooms))
    return _Results(
        start=sample.days(start),
        booked_on=sample.booking_days(start, reading.booked, reading.lead),
        nights=length,
        units=size * has_own_room * sample.kept(reading.status, reading.cancelled_on),
        price=sample.numbers(reading.price)
        / (np.fmax(length * size, 1) if reading.is_total else 1),
    )


def _warn_of_unknown_headers(table: Table, reading: Reading, doubted: set[Profile]) -> None:
    guessed = [
        f"{column.header!r} as {_MEANINGS[reading.field(role)]} ({reading.field(role)})"
        for role in FIELD_OF_ROLE
        if (column := getattr(reading, role))
        and not is_named(column, role)
        and column not in doubted
    ]
    if guessed:
        table.warn(
            f"some headers are not known, so their columns are read by their values: "
            f"{', '.join(guessed)}. Confirm or correct each with --column OURS=HEADER, or with the "
            "settings file that `check --out` writes"
        )


def _warn_of_return_trips(table: Table, sample: Sample, reading: Reading) -> None:
    """A date that only some trips have, and that is days after their start, is their return."""
    if reading.lodging or not reading.start or sample.confidence < 1:
        return
    for column in sample.profiles:
        if (
            column.date_share > 0.9
            and not reading.uses(column)
            and column.header not in table.form.where
        ):
            days_later = (sample.days(column) - sample.days(reading.start))[column.filled]
            is_partial = (
                0.1 < share(column.filled, sample.kept(reading.status, reading.cancelled_on)) < 0.9
            )
            if is_partial and share(days_later >= 0) > 0.98 and share(days_later > 1) > 0.5:
                table.warn(
                    f"column {column.header!r} is not used; if it is the date of a return trip, "
                    "those seats are not counted: export a row for each leg"
                )


def _explain_overruled_headers(
    scales: Scales, reading: Reading, doubted: set[Profile]
) -> list[str]:
    """Say why a column is not read as its header would have it."""
    notes, sample, findings = [], scales.sample, scales.list_findings(reading)
    for column in sample.profiles:
        if not (role := ROLE_OF_FIELD.get(column.field or "")) or column in doubted:
            continue
        rival = reading.with_choice(
            role, column.morning_after if column.field == "last_night" else column
        )
        if role == "price":
            rival = rival._replace(is_total=column.field == "total_fare")
        has_other_role = reading.with_choice(role, None).uses(column)
        if (
            rival == reading
            or has_other_role
            or column not in list_candidates(sample, role, reading.lodging)
        ):
            continue
        rival_findings = scales.list_findings(rival)
        if IMPOSSIBLE in rival_findings:  # The header never meant it here.
            continue
        pairs = zip(rival_findings, findings, strict=True)
        against = [x for x, now in pairs if x.reason and x.weight <= now.weight - _IN_DOUBT]
        if against and not _give_same_result(sample, reading, rival):
            notes.append(
                f"Column {column.header!r} is not read as {_MEANINGS[rival.field(role)]}, since "
                f"{min(against).reason}; if it is, pass {_flags_for(reading, rival)}."
            )
    return notes
