"""One public rate for each night or flight, and the limit on its step."""

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue import public_rate
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from tests.revenue.workflows.small_hotel import (
    ROOMS,
    WALK_COST,
    booking,
    on,
    plan,
    write_hotel,
    write_rules,
)
from tests.revenue.workflows.test_loadable_files import check_flight_files

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

PUBLIC = {"elasticity": 1.5, "public_rate": "Best"}


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    return write_hotel(tmp_path_factory.mktemp("hotel") / "export.csv")


@pytest.mark.parametrize("limits", [{}, {"min_price": 130, "max_price": 190}])
def test_with_one_class_the_public_rate_is_that_class_s_own_price(tmp_path, limits):
    path = write_hotel(tmp_path / "export.csv", plans=["Best"])
    own, public = plan(path, elasticity=1.5, **limits), plan(path, **PUBLIC, **limits)
    is_open = own.available[:, 0] > 0
    assert is_open.sum() > 10 and np.ptp(own.prices[is_open]) > 20
    np.testing.assert_allclose(public.public_rates.rate[is_open], own.prices[is_open, 0], rtol=1e-4)
    np.testing.assert_allclose(public.bid_price, own.bid_price, atol=0.01)


@pytest.mark.parametrize(
    "name", ["The same, Saver early", "Five times as many requests as seats", "A fixed contract"]
)
def test_it_earns_what_the_best_single_rate_does(tmp_path, name):
    flight = public_rate.FLIGHTS[name]._replace(seats=4)
    table = public_rate.price_table(public_rate.write_history(tmp_path / "a.csv", flight), flight)
    assert 0.99 < public_rate.exact_value(flight, table) / public_rate.exact_value(flight) < 1.001


def test_no_rate_on_a_fine_grid_beats_the_one_that_is_chosen():
    rng, count = np.random.default_rng(0), 200
    usual, sales = rng.uniform(40, 400, (count, 4)), rng.exponential(1, (count, 4))
    cost = rng.uniform(0, 300, (count, 1)) * rng.uniform(0.8, 1, (count, 4))
    floor, flags = rng.choice([0, 120], (count, 5)), np.zeros((count, 5), bool)
    limits = RuleLimits(flags, floor, flags, flags, flags, np.full(count, np.inf))
    pricing = PublicRatePricing(1.5, 50, 380, np.zeros(4, bool), limits, public_class=0)

    def gain(prices):
        return np.sum(
            sales * np.exp(-1.5 * (prices / usual - 1)) * np.maximum(prices - cost, 0), -1
        )

    rates = np.linspace(pricing.lowest[:, 0], 380, 500)[..., None]
    on_grid = gain(np.clip(rates * usual / usual[:, :1], pricing.lowest, 380)).max(axis=0)
    assert np.all(gain(pricing.best(usual, np.ones((count, 4, 1)), cost, sales)) >= on_grid - 1e-6)


def test_the_others_keep_their_ratio_or_their_own_price_and_floors_outrank_it(hotel, tmp_path):
    rules = write_rules(
        tmp_path, f"from,rate plan,floor,closed\n{on(18)},Member,300,\n{on(19)},Best,,x"
    )
    result = plan(hotel, **PUBLIC, fixed_prices=["Contract"], rules=rules)
    tables = result.tables()
    check_flight_files(tables)
    rates = {row["departure_date"]: row["public_rate"] for row in tables["controls"]}
    assert None not in rates.values() and len(set(rates.values())) > 10
    priced = [row for row in tables["availability"] if row["price"] is not None]
    for row in priced:
        rate = rates[row["departure_date"]]
        member = max(0.8 * rate, 300 * (row["departure_date"] == on(18)))
        wanted = {"Best": rate, "Member": member, "Contract": 70}[row["class"]]
        assert row["price"] == pytest.approx(wanted, abs=0.011)
    assert any(not row["open"] for row in priced)  # which a longer stay may still pay
    assert result.departures()[18]["prices"]["Best"] is None


@pytest.mark.parametrize(("step", "reach"), [(4, lambda _: 4), ("2.5%", lambda old: old / 40)])
def test_a_rate_keeps_within_a_step_of_the_last_unless_a_floor_lifts_it(tmp_path, step, reach):
    path = write_hotel(tmp_path / "export.csv", [booking(14, 1)] * 9)
    before = plan(path, 0, tmp_path / "old", **PUBLIC, max_step=step)
    assert "--max-step limits nothing in this run" in before.forecast.warnings[-1]
    rules = write_rules(tmp_path, f"from,floor\n{on(20)},400")
    options = {"since": tmp_path / "old", "rules": rules, **PUBLIC}
    free, held = plan(path, 1, **options), plan(path, 1, max_step=step, **options)

    old = np.array([row["public_rate"] for row in before.departures()[1:]])
    new, target = np.array([[x["public_rate"], x["target_rate"]] for x in held.departures()]).T
    assert np.all((np.abs(new - old) <= reach(old) + 1e-9)[:-1]) and new[-1] == 400
    assert f"by more than --max-step on 1 date: {on(20)}" in held.forecast.warnings[-1]
    np.testing.assert_allclose(target, free.public_rates.rate, atol=0.006)
    assert target[12] > old[12] + 50 and new[12] == pytest.approx(
        old[12] + reach(old[12]), abs=0.01
    )
    # At the rate that is held down, fewer sales pay.
    assert held.available[12].sum() < free.available[12].sum()
    check_flight_files(held.tables())


def test_a_step_starts_from_the_class_s_own_price_if_another_was_public(hotel, tmp_path):
    before = plan(hotel, 0, tmp_path, elasticity=1.5, public_rate="member")
    after = plan(hotel, 0, since=tmp_path, max_step=0, **PUBLIC)
    assert after.public_rates.rate[-1] == pytest.approx(before.prices[-1, 0], abs=0.01)


def test_a_flight_that_never_sold_the_public_class_has_no_public_rate(tmp_path):
    sales = ["A,Flex,200", "A,Saver,100", "B,Saver,100", "B,Promo,50"]
    rows = [f"{on(day)},{on(day - 3)},{sale}" for day in range(-30, 3) for sale in sales]
    (tmp_path / "a.csv").write_text("\n".join(["flight date,booked on,flight,class,fare", *rows]))
    result = plan(tmp_path / "a.csv", through=on(5), elasticity=2, public_rate="Flex")
    a, b = result.departures()[-2:]
    assert (a["public_rate"], b["public_rate"]) == (100, None)
    assert b["prices"] == {"Flex": None, "Promo": 25, "Saver": 50}
    assert "Flex has never been sold on 'B'" in result.forecast.warnings[-1]


def test_a_quote_gives_the_profit_at_a_price(hotel, tmp_path):
    def quote(**options):
        group = {"date": on(12), "size": 4, "nights": 2}
        return sj.quote(hotel, ROOMS, WALK_COST, on(0), **group, **options)

    result = quote(price=110, **PUBLIC)
    assert result.lowest_total > 100 and result.profit == pytest.approx(880 - result.lowest_total)
    assert sum(x["profit"] for x in result.departures()) == pytest.approx(result.profit, abs=0.01)
    floored = quote(price=110, rules=write_rules(tmp_path, f"from,to,floor\n{on(1)},{on(30)},140"))
    assert floored.profit == pytest.approx(880 - floored.displaced.sum())
    assert "--price 110 is under your standing rules' floor of 140" in floored.forecast.warnings[-1]
    assert quote(price=9, rules=write_rules(tmp_path, f"from,closed\n{on(13)},yes")).profit is None
    with pytest.raises(sj.InputError, match="--price must be a finite number"):
        quote(price=np.nan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"public_rate": "Best"}, "give --elasticity too"),
        (PUBLIC | {"public_rate": "BAR"}, "--public-rate BAR: the history's rate plans are 'Best'"),
        (PUBLIC | {"fixed_prices": ["best"]}, "both --public-rate and --fixed-price"),
        ({"elasticity": 1.5, "max_step": 5}, "give --public-rate too"),
        (PUBLIC | {"max_step": "-5%"}, "--max-step -5%: give an amount such as 15"),
        ({"min_change": "nan"}, "--min-change nan: give an amount"),
    ],
)
def test_misuse_is_refused_with_its_cure(hotel, options, message):
    with pytest.raises(sj.InputError, match=message):
        plan(hotel, **options)
