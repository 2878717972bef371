"""Rows that are offers: which were made to one customer, and which of them was bought."""

import numpy as np

from smdp_jax.revenue.bookings.observations import RecordedOffers
from smdp_jax.revenue.readers.histories.history_rows import Records
from smdp_jax.revenue.readers.tables.table import Table, combined


def read_offers(
    table: Table,
    records: Records,
    rows: np.ndarray,
    flight: np.ndarray,
    product: np.ndarray,
    bought: np.ndarray,
) -> RecordedOffers:
    """The offers among `rows`. The other arrays have an entry for each row of the table."""
    moment = combined(flight[rows], -records.booked_days[rows])
    if "customer" in table:
        customer = combined(moment, table.columns["customer"].codes[rows])
    else:
        customer = combined(moment, _turns(moment, product[rows]))
    order = np.argsort(customer, kind="stable")
    rows = rows[order]
    return RecordedOffers(
        customer=customer[order],
        flight=flight[rows],
        product=product[rows],
        booked_days=records.booked_days[rows],
        fare=records.fare[rows],
        bought=bought[rows],
        row=rows,
    )


def _turns(moment: np.ndarray, product: np.ndarray) -> np.ndarray:
    """[R] rising labels: among the rows of one moment, a class met again starts a new customer."""
    turns, turn, seen, last = np.zeros(len(moment), int), 0, set[int](), -1
    order = np.argsort(moment, kind="stable")
    for row, now, offered in zip(
        order, moment[order].tolist(), product[order].tolist(), strict=True
    ):
        if now != last or offered in seen:
            turn, last = turn + 1, now
            seen.clear()
        seen.add(offered)
        turns[row] = turn
    return turns
