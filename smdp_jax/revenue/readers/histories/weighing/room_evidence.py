"""What the values say of rows that share a room, and of the rooms that a reading comes to.

Some exports have a row for each guest. Rows with the same dates are then one room if they have the
same number on the door, or the same ID for sharing, or sometimes just the same reference.
"""

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.readers.histories.history_columns import count_listed_rooms, find_named_rooms
from smdp_jax.revenue.readers.histories.row_outliers import count_most_held
from smdp_jax.revenue.readers.histories.weighing.amount_evidence import weigh_proportion
from smdp_jax.revenue.readers.histories.weighing.header_evidence import is_named
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile
from smdp_jax.revenue.readers.histories.weighing.reading import (
    IMPOSSIBLE,
    NOTHING,
    Choice,
    Finding,
    Sample,
    evidence,
    share,
)
from smdp_jax.tables.table import first_of_each, group_by

_MAX_DOOR_LENGTH = 8  # characters, of a room's name under a header that says nothing
_MIN_STAYS_PER_DOOR = 3  # a door is used again and again, and a reference only once
# A reading that missed the cancellations would find sharers too, so these must weigh less.
_MOST_FOR_SHARING = 2.5
_MAX_GUESTS = 6  # in the usual room
_FAR_OVER_CAPACITY = 1.3  # times; guests who stayed cannot be many more than the rooms
_LONGEST_COUNTED_STAY = 60  # nights, so that a slip cannot exhaust memory


def group_rooms(
    sample: Sample, start: Choice, end: Choice, nights: Choice, room: Choice
) -> IntArray:
    """Number the rooms that the sampled rows take. A row with no name has one of its own."""
    own = np.arange(sample.rows)
    if room is None:
        return own
    name = np.where(find_named_rooms(room.column), room.codes, -1 - own)
    return group_by(name, sample.days(start), sample.stay_lengths(start, end, nights))


@evidence
def sharers_have_one_room(
    sample: Sample,
    start: Choice,
    booked: Choice,
    lead: Choice,
    end: Choice,
    nights: Choice,
    status: Choice,
    cancelled_on: Choice,
    size: Choice,
    room: Choice,
    price: Choice,
    is_total: bool,
) -> Finding:
    """A column names rooms if rows share it, while different stays never do on the same night.

    It also matters if it is all that shows a row to have several rooms, by listing them.
    """
    if room is None or room.is_chosen:
        return NOTHING
    is_reference = "customer" in room.named
    if is_named(room, "room") and not is_reference and not size:
        listed = count_listed_rooms(room.column)
        if 0 < share(listed > 1) < 0.5:
            per_night = sample.numbers(price) / sample.stay_lengths(start, end, nights)
            return Finding(
                3 + np.clip(weigh_proportion(per_night, listed.astype(float)), -4, 3) * is_total
            )
    if not is_named(room, "room") and max(map(len, room.column.texts)) > _MAX_DOOR_LENGTH:
        return IMPOSSIBLE
    day, length = sample.days(start), sample.stay_lengths(start, end, nights)
    rows = np.flatnonzero(
        sample.kept(status, cancelled_on) & find_named_rooms(room.column) & ~np.isnan(day)
    )
    group = group_rooms(sample, start, end, nights, room)[rows]
    members = np.bincount(group)[group]
    if not np.any(members > 1):
        return IMPOSSIBLE  # It would change nothing.
    if is_reference:
        return _weigh_guests_of_reference(
            sample, rows, group, sample.numbers(price)[rows], length[rows]
        )

    booked_on = sample.booking_days(start, booked, lead)[rows]
    stays = rows[first_of_each(group_by(group, booked_on))]
    name, first, last = room.codes[stays], day[stays], day[stays] + length[stays]
    clashes = _count_overlaps(name, first, last)
    if room.words & {"share", "sharer"} and clashes < 0.1 * len(stays):
        return Finding(_MOST_FOR_SHARING * sample.confidence)
    sizes = np.bincount(name)
    same_name = np.sum(sizes * (sizes - 1)) / max(len(stays) * (len(stays) - 1), 1)
    expected = _count_overlaps(np.zeros_like(name), first, last) * same_name
    if clashes > 0.3 * expected or len(stays) < _MIN_STAYS_PER_DOOR * len(np.unique(name)):
        return IMPOSSIBLE
    # Two or three names without a number, or many rows to each, are more likely types of room.
    most = 3 * (len(np.unique(name)) - (1 if room.has_digit[rows].all() else 3))
    if np.median(members) > _MAX_GUESTS:
        return IMPOSSIBLE
    doubt = 2 if is_named(room, "room") else 5
    return Finding(min(min(expected, most) - doubt, _MOST_FOR_SHARING))


def _count_overlaps(name: IntArray, first: FloatArray, last: FloatArray) -> float:
    """Count the pairs of [stays] of one name that share a night."""
    # Each name has a stretch of the time axis to itself.
    shift = name * (last.max() - first.min() + 1)
    starts, ends = np.sort(first + shift), np.sort(last + shift)
    return float(np.sum(np.arange(len(starts)) - np.searchsorted(ends, starts, "right")))


def _weigh_guests_of_reference(
    sample: Sample, rows: IntArray, group: IntArray, price: FloatArray, length: FloatArray
) -> Finding:
    """Rows of one reference and dates are several rooms, unless the rest shows them as guests."""
    members = np.bincount(group)[group]
    is_shared = members > 1

    def is_one_value(column: Profile) -> BoolArray:
        return np.bincount(group[first_of_each(group_by(group, column.codes[rows]))])[group] == 1

    if any(
        is_named(x, "room")
        and "customer" not in x.named
        and share(is_one_value(x), is_shared) < 0.8
        for x in sample.profiles
    ):
        return IMPOSSIBLE
    has_one_price = share(np.bincount(group, price > 0)[group] == 1, is_shared) > 0.9
    # One price for several rooms would grow with their number.
    is_for_one_room = weigh_proportion(price / length, members.astype(float)) <= 0
    counts_guests = any(
        share(np.sum([sample.sizes(x)[rows] for x in people], axis=0) == members) > 0.9
        for people in _list_counts_of_people(sample)
    )
    if (has_one_price and is_for_one_room) or counts_guests:
        return Finding(_MOST_FOR_SHARING * sample.confidence)
    # Most guests come in twos, and few bookings are for several rooms.
    return Finding(-0.5 if share(is_shared) > 0.6 else -4)


def _list_counts_of_people(sample: Sample) -> list[list[Profile]]:
    """List the columns, or sums of columns, that may count the guests of a booking."""
    counts = [x for x in sample.profiles if x.holds_whole_numbers]
    people = [[x] for x in counts if x.words & {"adults", "guests", "people", "passengers"}]
    return people + [[*adults, x] for adults in people for x in counts if "children" in x.words]


@evidence
def rooms_fit_the_hotel(
    sample: Sample,
    lodging: bool,
    start: Choice,
    end: Choice,
    nights: Choice,
    status: Choice,
    cancelled_on: Choice,
    size: Choice,
    room: Choice,
) -> Finding:
    """Rooms far above the capacity mean a misreading.

    It only tips a doubtful choice, since a user may try out a smaller hotel than the real one.
    """
    if not (lodging and sample.capacity and start and (size or room)):
        return NOTHING
    day = sample.days(start)
    length = sample.stay_lengths(start, end, nights).clip(max=_LONGEST_COUNTED_STAY)

    def fits(size: Choice, room: Choice) -> bool:
        rows = np.flatnonzero(sample.kept(status, cancelled_on) & ~np.isnan(day))
        rows = rows[first_of_each(group_rooms(sample, start, end, nights, room)[rows])]
        most = count_most_held(
            day[rows], length[rows], sample.sizes(size)[rows], np.zeros_like(rows)
        )
        return most <= _FAR_OVER_CAPACITY * sample.capacity

    change = fits(size, room) - fits(None, None)
    return Finding(3 * change, "it would put far more rooms on hand than the capacity")
