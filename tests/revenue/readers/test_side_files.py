"""The files and the ranges of dates that a user gives beside a history. Rows are split at |."""

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity
from smdp_jax.revenue.readers.histories.capacities import read_capacities, read_inventory
from smdp_jax.revenue.readers.histories.history_file import read_history
from smdp_jax.revenue.readers.tables.date_ranges import (
    DATE_RANGE_COLUMNS,
    parse_date_range,
    read_date_ranges,
)
from smdp_jax.revenue.readers.tables.side_files import read_side_file
from smdp_jax.tables.date_text import format_day
from smdp_jax.tables.table_format import TableFormat


@pytest.fixture
def saved(tmp_path):
    def save(text, name="side.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


def as_text(dates):
    return format_day(dates.first), format_day(dates.last)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2024-02-10", ("2024-02-10", "2024-02-10")),
        ("2024-02", ("2024-02-01", "2024-02-29")),
        ("2024-02-10..2024-12", ("2024-02-10", "2024-12-31")),
    ],
)
def test_a_flag_takes_a_date_a_month_or_a_range(text, expected):
    assert as_text(parse_date_range("--ignore", text)) == expected


def test_a_side_file_shares_the_historys_order_of_dates_and_its_choice_of_rows(saved):
    path = saved("hotel,start,end|A,01/02/2024,03/02/2024|A,05/02/2024,|B,07/02/2024,")
    form = TableFormat(date_order="dmy", where={"hotel": "A", "channel": "web"})
    ranges = read_date_ranges(read_side_file(path, DATE_RANGE_COLUMNS, form), "event")
    assert list(map(as_text, ranges)) == [("2024-02-01", "2024-02-03"), ("2024-02-05",) * 2]


def test_a_range_must_not_end_before_it_starts(saved):
    table = read_side_file(
        saved("from,to|2024-02-03,2024-02-01"), DATE_RANGE_COLUMNS, TableFormat()
    )
    with pytest.raises(sj.InputError, match=r"line 2.*ends the rule before it starts"):
        read_date_ranges(table, "rule")


def test_an_inventorys_unused_row_is_reported_by_its_line(saved):
    rows = "|a,2024-02-05,9,0|b,2024-02-05,9,0"
    history = saved("flight,departure date,days before,cancelled" + rows, "history.csv")
    file = read_history(history, TableFormat())
    inventory = saved("date,flight,capacity|2024-02-05,b,30|2024-02-05,,20|2023-02-05,a,10")
    sources = read_capacities(file, GivenCapacity(), read_inventory(inventory, TableFormat()), 100)
    resources = file.bookings.resources
    assert sources.fill_in(resources).capacity.tolist() == [20, 30]
    assert not np.any(sources.listed.opened < resources.opened.min())  # it holds dates or NaN
    with pytest.warns(sj.InputWarning, match=r"line 4: this row names nothing .* on 2023-02-05"):
        sources.check_inventory_dates(resources)
