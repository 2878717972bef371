"""The last check of a reading: the bookings that it comes to must fit into the capacity."""

import numpy as np

from smdp_jax.base.phrases import format_count
from smdp_jax.revenue.readers.histories.capacities import CapacitySources
from smdp_jax.revenue.readers.histories.history_columns import COUNT_FIELDS
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.tables.date_text import format_day

# Times the capacity. Few who came are turned away, but far ahead, half may be yet to cancel.
_TOO_MANY_CAME, _TOO_MANY_ON_HAND = 1.3, 2.0
_SLACK = 1  # unit, so that one walk at a tiny hotel is not far above its capacity
_MIN_DATES = 3  # on fewer, it may be a change of aircraft


def warn_if_over_capacity(file: HistoryFile, capacities: CapacitySources) -> None:
    """Warn if several dates hold far more than their capacity, as a misreading would give."""
    resources, uses, words = file.bookings.resources, file.bookings.uses, file.words
    capacity = capacities.fill_in(resources).capacity
    held = np.bincount(
        resources.find(uses.key), uses.units * (uses.live & ~uses.no_show), resources.count
    )
    dates = resources.dates
    if file.lodging:  # Guests are moved between room types.
        dates, night = np.unique(dates, return_inverse=True)
        held, capacity = np.bincount(night, held), np.bincount(night, capacity)
    limit = np.where(dates <= file.complete_to, _TOO_MANY_CAME, _TOO_MANY_ON_HAND) * capacity
    over = np.flatnonzero((held > limit + _SLACK) & (capacity > 0))
    if len(over) < _MIN_DATES:
        return

    worst = over[np.argmax(held[over] / capacity[over])]
    when = f" on {format_day(dates[worst])}" if resources.dated else ""
    cures = [
        f"if {file.table.columns[field].header!r} is not a number of {words.seat}s, "
        f"pass --column {field}="
        for field in file.table.present(*COUNT_FIELDS)
        if file.snapshots is None
    ]
    if file.lodging and file.snapshots is None and "room_number" not in file.table:
        cures.append("if guests who share a room have a row each, pass --column room_number=HEADER")
    cures.append("if the file covers more than that capacity does, choose rows with --where")
    file.table.warn(
        f"{format_count(len(over), words.departure)} hold far more than the capacity, such as "
        f"{held[worst]:,.0f} {words.seat}s for {capacity[worst]:,.0f}{when}, so the file may be "
        f"misread: {'; '.join(cures)}"
    )
