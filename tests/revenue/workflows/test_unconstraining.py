"""Demand is learnt from the time in which it could be sold, and only where some was lost."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue import daily_hub
from experiments.revenue.sales_ledger import Ledger, sell_first_come
from experiments.revenue.simulated_demand import (
    FIRST_TESTED,
    Segment,
    Shape,
    draw_requests,
    format_date,
)
from experiments.revenue.simulated_hotels import DESIGN_HOTEL, HOTEL_SHAPES, write_hotel_export
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY, SAMPLES = FIRST_TESTED, Path(__file__).parents[2] / "samples"
AS_OF = format_date(TODAY)
# Thirty ask for each night, evenly over 31 days, and there are 20 rooms.
SOLD_OUT = Shape(20, 600, 1.5, 31, (Segment("BAR", 200, 1.0, (1.0,)),), 150)


def draw(shape, seed=0):
    arrivals = range(TODAY - shape.history_days, TODAY + shape.horizon_days)
    return draw_requests(np.random.default_rng(seed), shape, arrivals)


def export(folder, shape, ceiling=None):
    """The sales of first come, first served, up to the capacity or to another ceiling."""
    seller = shape._replace(capacity=ceiling or shape.capacity)
    sales = sell_first_come(seller, draw(shape), TODAY).export(TODAY)
    return write_hotel_export(folder / "sales.csv", shape, sales)


def true_demand(forecast):
    return 30 * np.minimum(forecast.days_before, 31).sum() / 31


@pytest.mark.parametrize("ceiling", [20, 23])
def test_a_sold_out_night_shows_its_whole_demand(tmp_path, ceiling):
    """The seller stops at the capacity, or at an overbooking level that nobody has told us."""
    # The last days are seldom open, so even 900 nights leave an error of about 3%.
    sales = export(tmp_path, SOLD_OUT._replace(history_days=900), ceiling)
    whole, plain = (sj.forecast(sales, AS_OF, capacity=20, unconstrain=x) for x in (True, False))
    assert whole.demand_to_come.sum() == pytest.approx(true_demand(whole), rel=0.08)
    assert plain.demand_to_come.sum() < 0.7 * true_demand(plain)
    np.testing.assert_allclose(
        whole.turned_away, (whole.demand_to_come - plain.demand_to_come).sum(axis=1), atol=1e-6
    )
    assert not plain.turned_away.any()
    assert whole.departures()[-1]["turned_away"] > 5
    assert any("turned away" in text for text in whole.assumptions)


def test_a_group_is_quoted_the_rate_that_it_displaces(tmp_path):
    date = format_date(TODAY + 31)
    quote = sj.quote(export(tmp_path, SOLD_OUT), 20, 600, AS_OF, date=date, size=5)
    assert quote.lowest_each == pytest.approx(198, rel=0.02)


def test_stays_lose_demand_to_any_of_their_nights(tmp_path):
    shape = HOTEL_SHAPES[DESIGN_HOTEL]
    everything = write_hotel_export(tmp_path / "all.csv", shape, draw(shape).known_on(TODAY))
    through = format_date(TODAY + 28)
    truth = sj.forecast(everything, AS_OF, through=through).demand_to_come.sum(axis=0)
    sales = export(tmp_path, shape)
    whole = sj.forecast(sales, AS_OF, through=through, capacity=shape.capacity)
    np.testing.assert_allclose(whole.demand_to_come.sum(axis=0), truth, rtol=0.12)
    assert sj.forecast(sales, AS_OF, through=through).demand_to_come.sum() < 0.7 * truth.sum()


def test_trips_lose_demand_to_either_of_their_flights(tmp_path):
    rng, dates = np.random.default_rng(0), np.arange(TODAY - 90, TODAY + 60).astype("M8[D]")
    network = daily_hub.hub(rng, spokes=2, seats=30)
    network = network._replace(capacity={x: n + 8 for x, n in network.capacity.items()})
    made, held, sold = daily_hub.requests(rng, network, dates), {}, []
    for request in made:
        legs = [(leg, request.date) for leg in request.product.split()[0].split("+")]
        if all(held.get(leg, 0) < network.capacity[leg[0]] for leg in legs):
            held |= {leg: held.get(leg, 0) + 1 for leg in legs}
            sold.append(request)

    def to_come(requests, **options):
        path = daily_hub.write_export(tmp_path / "export.csv", requests, AS_OF)
        return sj.forecast(path, AS_OF, **options).demand_to_come.sum()

    assert to_come(sold) < 0.85 * to_come(made)
    assert to_come(sold, capacity=network.capacity) == pytest.approx(to_come(made), rel=0.06)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("capacity", [60, 30, 20])
def test_nothing_is_added_where_nobody_was_refused(tmp_path, capacity, seed):
    """The file holds every request, whether or not they would fit."""
    path = write_hotel_export(tmp_path / "all.csv", SOLD_OUT, draw(SOLD_OUT, seed).known_on(TODAY))
    whole, plain = (
        sj.forecast(path, AS_OF, capacity=capacity, unconstrain=x) for x in (True, False)
    )
    assert whole.departures() == plain.departures()


def test_time_that_was_never_open_is_warned_of(tmp_path):
    crowded = SOLD_OUT._replace(load=3.0)
    forecast = sj.forecast(export(tmp_path, crowded), AS_OF, capacity=20)
    assert any("'BAR' could hardly ever be sold from" in text for text in forecast.warnings)
    assert forecast.demand_to_come.sum() == pytest.approx(2 * true_demand(forecast), rel=0.2)

    rows = [f"{format_date(TODAY + day)},{lead},100" for day in range(-40, 5) for lead in (9, 2)]
    (tmp_path / "allotted.csv").write_text("\n".join(["departure date,days before,fare", *rows]))
    allotted = sj.forecast(tmp_path / "allotted.csv", AS_OF, capacity=2)
    assert not allotted.turned_away.any()
    assert any("cannot identify how many more" in text for text in allotted.warnings)


def test_the_real_resort_quotes_august_near_its_rate(data_dir):
    """Its August nights sell at about 200, and hindsight on its sales alone has 152."""
    path = data_dir / "bookings" / "resort_hotel_full.csv"
    quote = sj.quote(path, 187, 400, "2017-05-15", date="2017-08-25", nights=3, size=25)
    assert 150 < quote.lowest_each < 240


TWO_RATES = SOLD_OUT._replace(
    capacity=100,
    load=0.3,
    segments=(Segment("Saver", 90, 0.6, (1.0,)), Segment("=Flex|2", 200, 0.4, (1.0,))),
)


def close_saver(folder, obeyed):
    """An export, and the folder of controls that have closed Saver for the last 60 days."""
    requests = draw(TWO_RATES)
    ledger = Ledger(requests)
    ledger.sold[:] = ~(obeyed & (requests.segment == 0) & (requests.booked_on > TODAY - 60))
    sales = write_hotel_export(folder / "sales.csv", TWO_RATES, ledger.export(TODAY))
    then, dates = format_date(TODAY - 60), list(map(format_date, range(TODAY - 59, TODAY + 32)))
    (earlier := folder / "earlier").mkdir()
    (earlier / "controls.csv").write_text(
        "flight,departure_date,on_hand,capacity,bid_price,overbooking_level,as_of\n"
        + "".join(f",{date},0,100,150,100,{then}\n" for date in dates)
    )
    (earlier / "availability.csv").write_text(
        "flight,departure_date,class,open,as_of\n"
        + "".join(f",{date},Saver,0,{then}\n" for date in dates)
    )
    return sales, earlier


def saver_to_come(forecast):
    saver = forecast.class_names.index("Saver")
    return forecast.demand_to_come[:, saver].sum() / (0.6 * true_demand(forecast))


@pytest.mark.parametrize("obeyed", [True, False])
def test_a_class_that_our_controls_closed_stays_in_the_forecast(tmp_path, obeyed):
    """And controls that were never loaded add nothing."""
    sales, earlier = close_saver(tmp_path, obeyed)
    assert saver_to_come(sj.forecast(sales, AS_OF, since=earlier)) == pytest.approx(1, abs=0.1)
    assert (saver_to_come(sj.forecast(sales, AS_OF)) < 0.5) == obeyed


def test_the_record_is_handed_on_from_run_to_run(tmp_path, capsys):
    sales, folder = close_saver(tmp_path, obeyed=True)

    def controls(*flags):
        usual = ["--capacity", "100", "--bump-cost", "600", "--as-of", AS_OF, "--json"]
        code = run(["controls", str(sales), *usual, "--out", str(folder), *flags])
        said = capsys.readouterr()
        return json.loads(said.out)["departures"] if code == 0 else " ".join(said.err.split())

    first = controls("--since", str(folder))
    record = (folder / "past_controls.csv").read_text()
    assert {row["closed_classes"] for row in csv.DictReader(record.splitlines())} == {"Saver"}
    assert controls("--since", str(folder)) == first
    assert controls() != first
    assert (folder / "past_controls.csv").read_text() == record

    (folder / "past_controls.csv").write_text(record.replace(AS_OF, "5/5/2025"))
    assert "is not as `controls` wrote it" in controls("--since", str(folder))
    (folder / "past_controls.csv").write_text(record.replace(",1\n", ",2\n"))
    assert "later release" in controls("--since", str(folder))


def test_a_record_of_version_1_opens_whole(tmp_path):
    hotel = SAMPLES / "hotel-e3470c5"
    folder = shutil.copytree(hotel / "controls", tmp_path / "controls")
    stored = shutil.copy(SAMPLES / "past-controls-v1.csv", folder / "past_controls.csv")
    result = sj.controls(hotel / "hotel.csv", 5, 400, "2025-02-28", since=folder)
    rows = result.tables()["past_controls"]
    as_text = [{k: "" if v is None else str(v) for k, v in row.items()} for row in rows]
    assert as_text == list(csv.DictReader(stored.read_text().splitlines()))
