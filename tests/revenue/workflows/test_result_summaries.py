"""Each workflow's result prints as a few useful lines. The docstrings show some of them whole."""

import re

import numpy as np
import pytest

import smdp_jax as sj

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

AS_OF = "2025-02-28"


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    days = np.arange("2025-01-01", "2025-03-08", dtype="datetime64[D]")
    rows = [f"{day},2,{lead},{rate}" for day in days for lead, rate in ((9, 80), (8, 80), (1, 200))]
    path = tmp_path_factory.mktemp("hotel") / "stays.csv"
    path.write_text("\n".join(["arrival date,nights,days before,ADR", *rows]))
    return path


def summary(result):
    text = repr(result)
    assert len(text.splitlines()) <= 8 and len(text) < 600
    return text


def test_controls_give_their_day_and_their_bid_prices(hotel):
    text = summary(sj.controls(hotel, 5, 400, AS_OF))
    assert text.startswith("Controls for 2025-03-01: 8 open nights, 2025-03-01 to 2025-03-08")
    assert "bid prices from" in text and "warning" in text


def test_a_quote_gives_its_price_or_the_rule_that_refuses_it(hotel, tmp_path):
    group = {"date": "2025-03-05", "size": 2, "nights": 2}
    result = sj.quote(hotel, 5, 400, AS_OF, **group)
    assert "Quote for 2 rooms on 2 nights, from 2025-03-05" in summary(result)
    assert f"at least {result.lowest_total:,.2f}" in summary(result)
    assert "the cost of walking guests" in result.forecast.warnings[-1]
    (tmp_path / "rules.csv").write_text("from,to,closed\n2025-03-06,2025-03-06,yes\n")
    refused = sj.quote(hotel, 5, 400, AS_OF, **group, rules=tmp_path / "rules.csv")
    assert "refused by standing rules: closed" in summary(refused)


def test_accuracy_and_a_fit_say_what_they_rest_on(hotel):
    assert "1 to 6 days ahead: mean absolute error" in summary(sj.accuracy(hotel, "2025-03-04"))
    assert "to 198 requests on 66 nights\n  5 rooms" in summary(sj.fit_scenario(hotel, 5))


def test_a_hotels_fit_speaks_of_nights_and_rooms(hotel):
    assumed = " ".join(sj.fit_scenario(hotel, 5).assumptions)
    assert "would fill 5 rooms" in assumed and "Walking a guest" in assumed
    assert not re.search(r"(?i)seat|boarding|departure", assumed)


def test_a_hotels_assumptions_and_errors_speak_of_rates_and_arrivals(hotel, tmp_path):
    path = tmp_path / "stays.csv"
    path.write_text(f"{hotel.read_text()}\n2025-02-01,1,3,\n2025-02-02,1,3,0")
    assumed = " ".join(sj.controls(path, 5, 400, AS_OF).forecast.assumptions)
    assert "at their rate plan's mean rate" in assumed and "a rate of 0 (1)" in assumed
    with pytest.raises(sj.InputError, match="has no arrival to test"):
        sj.backtest(path, 5, 400, "2026-01-01")


def test_the_limits_of_many_departures_are_cut_short(tmp_path):
    rows = [f"F{flight},{sale}" for flight in range(9) for sale in ("Y,300,10", "Q,100,50")]
    (tmp_path / "fares.csv").write_text("\n".join(["flight,class,fare,demand", *rows]))
    result = sj.limits(tmp_path / "fares.csv", 40)
    assert summary(result).endswith("and 4 more")
    assert summary(result.departures[0]).startswith("DepartureLimits for F0, 40 seats: Y 40, Q")


def test_a_comparison_and_a_frontier_name_their_methods():
    flight = sj.load_scenario("gosavi-2007")
    comparison = sj.compare(flight, ["accept-all", "emsr-b"], eval_flights=200)
    _, first, second, bound = summary(comparison).splitlines()
    assert [line.split(":")[0].strip() for line in (first, second, bound)] == [
        *comparison.results,
        "upper bound",
    ]
    assert summary(comparison.results["emsr-b"]).startswith("MethodResult of emsr-b: 23,")
    assert "the mean flight sells" in summary(comparison.bookings)
    frontier = sj.frontier(flight, ["dp"], levels=[0], eval_flights=200)
    assert f"safest within 5%: {frontier.figures['safest']['name']}" in summary(frontier)
