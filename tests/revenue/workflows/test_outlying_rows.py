"""A slip in one row changes nothing but the warnings, and real extremes are kept."""

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.histories.history_file import ReadOptions, read_history
from smdp_jax.revenue.readers.tables.date_ranges import parse_day
from smdp_jax.revenue.workflows.dated_history import read_dated_history
from smdp_jax.revenue.workflows.workflow_options import complete_options
from smdp_jax.tables.table_format import TableFormat

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY = "2025-02-28"
DAYS = np.arange("2025-01-01", "2025-03-31", dtype="datetime64[D]")
HEADER = "Arrival,Booked on,Nights,Rooms,Cancelled on,ADR"


@pytest.fixture(scope="module")
def rows():
    """About 12 rooms a night, all booked within 30 days."""
    rng = np.random.default_rng(0)
    arrival = np.repeat(DAYS, rng.poisson(12, len(DAYS)))
    booked = arrival - rng.integers(31, size=len(arrival))
    return [f"{a},{b},1,1" for a, b in zip(arrival, booked, strict=True) if str(b) <= TODAY]


@pytest.fixture
def save(rows, tmp_path):
    def save(*first_rows):
        path = tmp_path / "hotel.csv"
        path.write_text("\n".join([HEADER, *(f"{row},,100" for row in (*first_rows, *rows))]))
        return path

    return save


def read(path, capacity=None, as_of=TODAY):
    options = complete_options(sj.forecast, {})
    day = as_of and parse_day("--as-of", as_of)
    return read_dated_history(path, options, as_of=day, capacity=capacity, strict=True)


@pytest.mark.parametrize("capacity", [None, 10])
@pytest.mark.parametrize(
    "slips",
    [
        ["2025-02-10,2025-02-01,1,9999"],
        ["2025-03-10,2025-02-20,1,999"],
        ["2025-03-10,2025-02-20,1,99"],
        ["2025-02-10,2025-02-01,1,9999", "2025-02-11,2025-02-01,1,999"],
        ["2025-02-10,2025-02-01,999,1"],
        ["2025-02-10,2025-02-01,366,1"],
        ["2052-03-10,2025-02-28,1,1"],
        ["2026-03-01,2025-02-28,1,1"],
        ["2025-03-10,2024-02-28,1,1"],
        ["2025-03-10,1925-02-28,1,1"],
        ["2025-03-10,2052-02-28,1,1"],
        ["2024-03-10,2025-03-05,1,1"],
        ["2026-03-10,2026-02-28,1,1"],
        ["2015-03-10,2015-02-28,1,1"],
    ],
)
def test_a_slip_is_left_out_and_its_line_is_named(rows, save, slips, capacity):
    with pytest.warns(sj.InputWarning, match=r"lines? 2\b"):
        history = read(save(*slips), capacity)
    assert history.bookings.request_count == history.bookings.units.sum() == len(rows)


def test_slips_move_no_control_and_stop_no_backtest(save):
    def run(path):
        backtest = sj.backtest(path, 10, 400, "2025-02-27", as_of=TODAY)
        return sj.controls(path, 10, 400, TODAY).tables(), backtest.results["policy"].revenue.sum()

    assert run(save()) == run(save("2025-02-27,2025-02-01,1,9999", "2052-03-10,2025-02-28,1,1"))


@pytest.mark.parametrize(
    ("real", "capacity"),
    [
        (["2025-03-10,2025-02-20,2,180"], None),
        (["2025-03-10,2025-02-20,2,999"], 1000),
        (["2025-02-10,2025-02-01,120,1"], 10),
        (["2025-10-10,2025-02-01,1,1"], 10),
    ],
)
def test_a_whole_hotels_group_a_long_stay_and_an_early_booking_are_kept(save, real, capacity):
    assert not read(save(*real), capacity).file.set_aside


def test_an_event_that_many_book_a_year_ahead_is_kept(rows, tmp_path):
    wedding = [f"2026-06-13,2025-02-{day},1,1" for day in range(10, 16)]
    path = tmp_path / "hotel.csv"
    path.write_text("\n".join([HEADER, *(f"{row},,100" for row in rows * 2 + wedding)]))
    assert not read(path).file.set_aside


@pytest.mark.parametrize("name", ["resort_hotel_full", "italian_hotel_4", "italian_hotel_7"])
def test_no_row_of_a_real_hotel_is_taken_for_a_slip(data_dir, name):
    path = data_dir / "bookings" / f"{name}.csv"
    file = read_history(path, TableFormat(), ReadOptions(whole_trips=True))
    assert not [rows for rows in file.set_aside if "far " in rows.reason or "long " in rows.reason]
