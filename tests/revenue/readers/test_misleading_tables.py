"""Tables whose plain reading gives a wrong result. Rows are split at |."""

import openpyxl
import pytest

import smdp_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")


@pytest.fixture
def fit(tmp_path):
    def call(text, **settings):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return sj.fit_scenario(tmp_path / "table.csv", 50, **settings)

    return call


def test_a_start_and_an_end_make_it_lodging(fit):
    flight = fit(
        "OrderDate,StartDate,EndDate,NumberOfPeople,TotalPaid|2025-01-10,2025-06-06,2025-06-08,4,60"
        "|2025-02-11,2025-06-06,2025-06-09,6,90"
    ).scenario
    assert (flight.demand, flight.fare) == (2, 30)


def test_venues_that_are_added_up_are_named(fit):
    rows = (f"|bistro {n},2025-03-0{day},2025-02-20,{5 * n}" for n in (1, 2) for day in (3, 4, 5))
    text = "ID,departure date,booking date,booked_visitors" + "".join(rows)
    assert any("'ID'" in x and "'booked_visitors'" in x for x in fit(text, fares=9).warnings)
    assert fit(text, fares=9, where={"ID": "bistro 2"}).scenario.demand == 10


def test_counts_on_differing_days_are_read_or_named(fit):
    rows = "|a,21,10|a,14,20|a,0,40|b,22,15|b,8,45|b,1,60"
    assert fit("flight,days before,Current Bookings" + rows, fares=9).scenario.demand == 50
    assert any(
        "'Stand' counts" in x for x in fit("flight,days before,Stand" + rows, fares=9).warnings
    )


def test_a_departure_that_sold_nothing_counts(fit):
    result = fit("flight,days before,Pax|a,9,4|a,9,2|b,9,0|b,8,0", fares=9)
    assert (result.flights, result.scenario.demand) == (2, 3)


def test_curves_that_are_all_unfinished_get_a_warning(fit):
    text = "departure date,days before,on hand|2025-03-11,20,5|2025-03-11,10,9|2025-03-21,20,4"
    assert any("still on sale" in text for text in fit(text, fares=9).warnings)


def test_a_negative_price_is_a_cancelled_booking_unless_it_undoes_its_twin(fit):
    text = "stay date,booking date,cancellation date,rate"
    text += "|2025-03-13,2025-02-01,,100|2025-03-13,2025-02-02,,100"
    own, twin = (fit(f"{text}|2025-03-13,2025-02-0{day},2025-02-20,-100") for day in (3, 2))
    assert (own.scenario.demand, own.scenario.fare) == (3, 100)
    assert own.scenario.cancel_probability == pytest.approx(1 / 3, abs=1e-4)
    assert twin.scenario.demand == 2


@pytest.mark.parametrize(("columns", "fare"), [({}, 125), ({"original_total": ""}, 100)])
def test_amounts_that_a_cancellation_wiped_are_not_used(fit, columns, fare):
    result = fit(
        "status,arrival,check-out,booked on,nights,ADR,original total"
        "|Confirmed,2025-03-13,2025-03-15,2025-02-01,2,100,200"
        "|Cancelled,2025-03-13,2025-03-15,2025-02-01,0,0,300",
        columns=columns,
    )
    assert result.scenario.fare == fare


def test_rows_that_each_stand_in_one_cell(fit, tmp_path):
    rows = ['departure date,"booking date","fare"'] + ['2025-03-13,"2025-02-01","100"'] * 2
    assert fit("|".join('"' + row.replace('"', '""') + '"' for row in rows)).scenario.demand == 2
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([row])
    book.save(tmp_path / "pasted.xlsx")
    assert sj.fit_scenario(tmp_path / "pasted.xlsx", 50).scenario.demand == 2


@pytest.mark.parametrize("form", [r"#,##0\ [$kr-41D]", '#,##0 "zł"', "[$SEK] 0", r"0\ \K\č"])
def test_any_two_currencies_are_refused(tmp_path, form):
    book = openpyxl.Workbook()
    for row in (("class", "fare", "demand"), ("Y", 400, 50), ("M", 1_500, 50)):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = "[$€-407] #,##0", form
    book.save(tmp_path / "fares.xlsx")
    with pytest.raises(sj.InputError, match="use one currency"):
        sj.limits(tmp_path / "fares.xlsx", 50)
