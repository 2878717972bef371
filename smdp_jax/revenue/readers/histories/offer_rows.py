"""Reading rows that are offers: which were made to one customer, and which of them was bought.

A choice model can be fitted to these, since they show what each customer passed over.
"""

import numpy as np

from smdp_jax.base.host_types import BoolArray, IntArray
from smdp_jax.revenue.bookings.observations import RecordedOffers
from smdp_jax.revenue.readers.histories.history_rows import HistoryRows
from smdp_jax.tables.table import Table, group_by


def group_offers(
    table: Table,
    records: HistoryRows,
    rows: IntArray,
    resource: IntArray,
    product: IntArray,
    bought: BoolArray,
) -> RecordedOffers:
    """Group the offers by customer, in order of departure and then of time.

    Args:
        table: The history.
        records: What its rows say.
        rows: The indices of the rows that count.
        resource: [rows] the departure of each row of the table.
        product: [rows] its class.
        bought: [rows] whether it was bought.
    """
    moment = group_by(resource[rows], -records.booked_days[rows])
    if "customer" in table:
        customer = group_by(moment, table.columns["customer"].codes[rows])
    else:
        customer = group_by(moment, _infer_customers(moment, product[rows]))
    order = np.argsort(customer, kind="stable")
    rows = rows[order]
    return RecordedOffers(
        customer=customer[order],
        resource=resource[rows],
        product=product[rows],
        booked_days=records.booked_days[rows],
        fare=records.fare[rows],
        bought=bought[rows],
        row=rows,
    )


def _infer_customers(moment: IntArray, product: IntArray) -> IntArray:
    """Number the customers of a file that does not name them.

    Nobody is offered a class twice. So among the offers of one moment, in the file's order, a class
    that comes again starts a new customer.
    """
    customers = np.zeros(len(moment), int)
    customer, last_moment, offered = 0, -1, set[int]()
    order = np.argsort(moment, kind="stable")
    for row, now, code in zip(order, moment[order].tolist(), product[order].tolist(), strict=True):
        if now != last_moment or code in offered:
            customer, last_moment = customer + 1, now
            offered.clear()
        offered.add(code)
        customers[row] = customer
    return customers
