"""Occupancy and rates by month, and what the page of controls opens with."""

import html
import re

import numpy as np
import pytest

from smdp_jax.revenue.reports import controls_page
from smdp_jax.revenue.reports.controls_report import build_json, build_page
from tests.revenue.workflows.small_hotel import HEADER, booking, on, plan, write_hotel, write_rules

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")


def write_steady_hotel(path, *bookings):
    """Every date for over a year gets the same bookings: (days ahead, rate plan, nights)."""
    rows = [booking(day, day - lead, *rest) for day in range(-380, 40) for lead, *rest in bookings]
    path.write_text("\n".join([HEADER, *rows]))
    return path


def test_a_hotel_with_room_to_spare_ends_with_all_of_its_demand(tmp_path):
    path = write_steady_hotel(tmp_path / "a.csv", (30, "Contract", 2), *[(3, "Best", 1)] * 3)
    result = plan(path, through=on(39))
    march, april = build_json(result, [])["months"]
    assert (march["month"], march["dates"], march["capacity"]) == ("2025-03", 29, 580)
    for month in (march, april):
        assert month["last_year_occupancy"] == 0.25 and month["last_year_adr"] == 118
        ended = month["occupancy"], month["adr"], month["revpar"]
        assert ended == pytest.approx((0.25, 118, 29.5), rel=0.02)
    night = result.departures()[9]
    assert night["on_hand_by_class"] == night["last_year_by_class"] == {"Best": 0, "Contract": 2}


def test_a_peak_night_is_not_credited_with_the_whole_of_its_stays(tmp_path):
    path = write_hotel(tmp_path / "a.csv", plans=["Best"], requests=7)
    result = plan(path, overrides={on(18): "+200%"})
    np.testing.assert_allclose(result.final.revenue / result.final.units, 150, rtol=1e-3)
    assert result.revenue[17] > 150 * 20 and 19 < result.final.units[17] <= 20


def test_scarce_rooms_go_to_the_higher_rates_and_never_exceed_the_capacity(tmp_path):
    path = write_hotel(tmp_path / "a.csv", requests=20)
    roomy, full, oversold = (plan(path, capacity=rooms) for rooms in (200, 20, 3))
    assert np.all(full.final.units <= 20 + 1e-9) and 0.95 < full.months[0]["occupancy"] <= 1
    assert oversold.months[0]["occupancy"] == pytest.approx(1, abs=0.01)
    rate, best_rate = (x.final.revenue[-1] / x.final.units[-1] for x in (roomy, full))
    assert rate == pytest.approx(113, rel=0.05) and rate + 5 < best_rate < 150


def test_an_airline_gets_load_factor_and_yield_at_the_prices_that_it_will_charge(tmp_path):
    rows = "".join(f"{on(day)},{on(day - 2)},100\n" for day in range(-40, 3) for _ in range(10))
    (tmp_path / "a.csv").write_text("flight date,booked on,fare\n" + rows)
    (month,) = plan(tmp_path / "a.csv", capacity=50, through=on(10)).months
    assert (month["load_factor"], month["yield"]) == pytest.approx((0.2, 100), rel=0.02)
    final = plan(tmp_path / "a.csv", capacity=90, through=on(10), elasticity=2).final
    assert (final.units[-1], final.revenue[-1]) == pytest.approx((10 * np.e, 500 * np.e), rel=0.02)


def list_opening_dates(page):
    return re.findall(r'<time datetime="(.*?)".*?<b>(.*?)</b><small><bdi>(.*?)<', page)


def test_the_page_opens_with_a_near_date_before_a_more_valuable_one(tmp_path):
    path = write_hotel(tmp_path / "a.csv")
    calm = build_page(plan(path, capacity=90))
    assert "Nothing is urgent" in calm and list_opening_dates(calm) == [(on(1), "0", "bid price")]
    rules = write_rules(tmp_path, f"from,floor\n{on(3)},80")
    result = plan(path, capacity=90, rules=rules, overrides={on(19): 400})
    dates = list_opening_dates(build_page(result))
    assert result.gain.argmax() == 18 and on(19) in [date for date, *_ in dates]
    assert dates[0] == (on(3), "80", "bid price")


def test_a_long_page_keeps_the_near_dates_and_all_that_it_links_to(tmp_path, monkeypatch):
    monkeypatch.setattr(controls_page, "_MAX_RESOURCES", 5)
    page = build_page(plan(write_hotel(tmp_path / "a.csv"), capacity=90, overrides={on(19): 400}))
    drawn = set(re.findall(r'<figure id="d(\d+)"', page))
    assert drawn == set(re.findall(r'href="#d(\d+)"', page)) and f"After {on(5)}," in page
    assert {*"01234", "18"} <= drawn and "9" not in drawn


def test_every_date_shows_why_and_names_stay_text(tmp_path):
    path = write_steady_hotel(tmp_path / "a.csv", (30, "Contract", 2), *[(3, "Best", 1)] * 3)
    path.write_text(path.read_text().replace("Best", "<b>Best"))
    page = build_page(plan(path, elasticity=1, public_rate="<b>Best"))
    assert "<b>Best" not in page and list_opening_dates(page)[0][1:] == ("150", "public rate")
    figures = re.findall(r'<figure id="d\d+">.*?(<table.*?)</table>', page, re.DOTALL)
    rows = [html.unescape(re.sub("<t[hd]>", "|", row)) for row in figures[9].split("<tr>")[2:]]
    assert len(figures) == 20
    assert rows == ["|<b>Best|0|0|3|150", "|Contract|2|2|0|70", "|total|2|2|3|", "|capacity|20|||"]
