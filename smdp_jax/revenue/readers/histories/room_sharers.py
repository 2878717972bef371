"""Rows that are guests, several of whom share one room.

Rows with the same `room_number` and the same dates are one room. The first of them stands for it,
with its price, and the others are set aside.
"""

import numpy as np

from smdp_jax.base.host_types import BoolArray, FloatArray, IntArray
from smdp_jax.revenue.readers.histories.history_columns import count_listed_rooms, find_named_rooms
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.revenue.readers.histories.row_faults import SHARED_ROOM, SetAside
from smdp_jax.tables.cells import is_blank
from smdp_jax.tables.table import Table, first_of_each, group_by

_NEARLY_ALL = 0.9


def merge_sharers(
    table: Table, records: HistoryRows, rows: IntArray
) -> tuple[HistoryRows, IntArray, list[SetAside]]:
    """Make one booking of those of the usable `rows` that share a room.

    Returns:
        The records, with each room's price on its first row; the indices of those first rows; and
        the others.
    """
    if "room_number" not in table or records.departure is None:
        return records, rows, []
    if np.any(count_listed_rooms(table.columns["room_number"]) > 1):  # So rows are whole bookings.
        return records, rows, []
    day, nights, booked_on = (
        records.departure.day[rows],
        records.nights[rows],
        records.booked_on[rows],
    )
    # A room that was given up may be sold again for the same dates, to someone else.
    stay = group_by(day, nights, np.where(records.voided[rows], booked_on, -np.inf))
    is_named = find_named_rooms(table.columns["room_number"])[rows]
    room = group_by(stay, np.where(is_named, table.columns["room_number"].codes[rows], -1 - rows))
    price = np.nan_to_num(records.fare[rows])
    room = _place_unassigned(table, rows, room, is_named, group_by(stay, booked_on), price)

    # The room was sold with its first booking. Of equals, the one that pays stands for it.
    order = np.lexsort((-price, -records.booked_days[rows], records.seats[rows] <= 0, room))
    leading = order[first_of_each(room[order])]
    fare = records.fare.copy()
    is_priced = np.bincount(room, ~np.isnan(records.fare[rows])) > 0
    fare[rows[leading]] = np.where(is_priced, _price_rooms(room, price), np.nan)
    sharers = np.delete(rows, leading)
    set_aside = [SetAside(SHARED_ROOM, table.lines[sharers])] if len(sharers) else []
    return records._replace(fare=fare), np.sort(rows[leading]), set_aside


def _place_unassigned(
    table: Table,
    rows: IntArray,
    room: IntArray,
    is_named: BoolArray,
    sale: IntArray,
    price: FloatArray,
) -> IntArray:
    """Group the guests who have no room yet, by whatever gives the others' rooms away.

    That may be their reference, or else that only one guest of a room has a price.

    Args:
        table: The history.
        rows: The indices of the rows that count. The other arrays have an entry for each.
        room: A number for each room. So far, an unassigned row has its own.
        is_named: Whether each row has been assigned a room.
        sale: A number shared by the rows with the same dates of booking and of stay.
        price: Of one night, or 0.
    """
    is_shared = np.bincount(room)[room] > 1
    if is_named.all() or not is_shared.any():
        return room
    if reference := table.columns.get("customer"):
        party = group_by(
            sale, np.where(reference.test(is_blank)[rows], -1 - rows, reference.codes[rows])
        )
        is_whole_room = np.bincount(party)[party] == np.bincount(room)[room]
        if is_whole_room[is_named].mean() > 0.99:
            return group_by(np.where(is_named, room, -1 - party))
    if np.mean(np.bincount(room, price > 0)[room[is_shared]] == 1) > _NEARLY_ALL:
        payer = np.full(sale.max() + 1, -1)
        payer[sale[price > 0]] = room[price > 0]
        return group_by(np.where(~is_named & (price == 0) & (payer[sale] >= 0), payer[sale], room))
    if unplaced := np.sum(~is_named & (np.bincount(sale, ~is_named)[sale] > 1)):
        table.warn(
            f"{unplaced:,} rows have the same dates as others but no room in "
            f"{table.columns['room_number'].header!r}, so each counts as a room of its own; if "
            "another column tells who shares, pass --column room_number=HEADER"
        )
    return room


def _price_rooms(room: IntArray, price: FloatArray) -> FloatArray:
    """Return the [rooms] prices. Guests may each have a part of it, or each show all of it."""
    total, payers = np.bincount(room, price).astype(float), np.bincount(room, price > 0)
    highest = np.zeros(len(total))
    np.maximum.at(highest, room, price)
    are_equal = (payers > 1) & np.isclose(total, highest * payers, rtol=1e-3)
    alone = total[payers == 1]
    if not are_equal.any() or not len(alone):
        return np.where(are_equal, highest, total)

    def distance(prices: FloatArray) -> float:
        return abs(float(np.log(np.median(prices[are_equal]) / np.median(alone))))

    return total if distance(total) < distance(highest) else np.where(are_equal, highest, total)
