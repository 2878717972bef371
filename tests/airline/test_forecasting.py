"""The statistics behind forecasts, on invented bookings whose truth is known."""

import numpy as np
import pytest

from smdp_jax.airline.estimation.cancellations import fit_cancellations
from smdp_jax.airline.estimation.fleet import Fleet
from smdp_jax.airline.estimation.intervals import finals
from smdp_jax.airline.estimation.ledger import NEVER, Ledger, weekday
from smdp_jax.airline.estimation.pickup import Curves, forecast_finals
from smdp_jax.airline.estimation.schedule import scheduled

START, HORIZON = 19_000, 60


def ledger_of(rng, demand, dates=None):
    """One class that books evenly, pays 100 and never cancels."""
    dates = START + np.arange(len(demand)) if dates is None else dates
    departure = np.repeat(np.arange(len(dates)), rng.poisson(demand))
    none = np.zeros(len(departure), int)
    lead, fare = rng.integers(HORIZON, size=len(none)), none + 100.0
    columns = none, lead, none + NEVER, none > 0, fare, np.zeros((len(none), 0), int)
    return Ledger(dates, 0 * dates, departure, *columns)


def prospect_on(ledger, night, days):
    wanted = ledger.keys[(ledger.dates > night) & (ledger.dates <= night + days)]
    (prospect,) = Fleet(ledger, night).prospects(ledger, night, wanted)
    return prospect.of(np.argsort(prospect.ledger.dates))


def test_weekdays_seasons_and_trends_in_demand_and_price_are_learnt():
    rng, day = np.random.default_rng(0), np.arange(910)
    demand = 60 * (1 + 0.4 * np.sin(day * 2 * np.pi / 365)) * 1.2 ** (day / 365)
    demand *= np.where(weekday(START + day) == 4, 1.5, 1)
    price = 100 * (1 + 0.3 * np.cos(day * 2 * np.pi / 365)) * 1.1 ** (day / 365)
    ledger = ledger_of(rng, demand)
    paid = price[ledger.departure] * rng.uniform(0.5, 1.5, len(ledger.lead))
    outlook = prospect_on(ledger._replace(fare=paid), START + 729, 180).outlook
    truth = demand[730:] * np.minimum(outlook.ahead / HORIZON, 1)
    assert np.abs(outlook.requests.sum(axis=(1, 2)) / truth - 1).mean() < 0.04
    assert np.abs(outlook.price[:, 3, 0] / price[730:] - 1).mean() < 0.03
    assert outlook.habits.spread[0] == pytest.approx(0.5 + (np.arange(8) + 0.5) / 8, abs=0.02)


@pytest.mark.parametrize("spread", [0.0, 0.4])
def test_own_pace_counts_only_where_departures_really_differ(spread):
    rng = np.random.default_rng(1)
    level = rng.lognormal(0, spread, 300)
    prospect = prospect_on(ledger_of(rng, 100 * level), START + 269, 30)
    rate = prospect.outlook.requests.sum(axis=(1, 2)) * HORIZON / prospect.outlook.ahead
    error = np.abs(rate / (100 * level[270:]) - 1).mean()
    # Full belief in the pace errs by about 12% in the first case, and none by 35% in the second.
    assert error < (0.17 if spread else 0.06)


def test_intervals_hold_about_four_outcomes_in_five():
    rng = np.random.default_rng(2)
    ledger, within = ledger_of(rng, 80 * rng.lognormal(0, 0.2, 500)), []
    for night in range(START + 200, START + 450, 50):
        prospect = prospect_on(ledger, night, 50)
        mean, reach = finals(prospect, night)
        within += list(
            np.abs(ledger.total(ledger.live)[prospect.ledger.dates - START] - mean) <= reach
        )
    assert np.mean(within) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / len(within)))


def test_cancelling_depends_on_class_lead_survival_and_attribute():
    rng, night = np.random.default_rng(3), START + 399
    ledger = ledger_of(rng, np.full(440, 150))
    product, deposit = rng.integers(2, size=(2, len(ledger.lead)))

    def chance(product, lead, deposit):
        return (0.2 + 0.2 * product) * np.where(lead < 14, 0.5, 1) * np.where(deposit, 0.25, 1)

    # Three in four cancellations come in the first half of a booking's life.
    share = rng.beta(1, 2, len(product))
    cancels = rng.random(len(product)) < chance(product, ledger.lead, deposit)
    cancel_lead = np.where(cancels, ((1 - share) * (ledger.lead + 1)).astype(int), NEVER)
    no_show = ~cancels & (rng.random(len(product)) < 0.1 * product)
    ledger = ledger._replace(
        product=product, cancel_lead=cancel_lead, no_show=no_show, attributes=deposit[:, None]
    )
    model = fit_cancellations(ledger.known_on(night), night)
    assert model.togetherness < 0.02
    for product, lead, deposit, lived in [
        (0, 39, 0, 0),
        (1, 39, 0, 0),
        (1, 9, 0, 0),
        (1, 39, 1, 0),
        (1, 39, 0, 0.5),
    ]:
        one = ledger.requests(np.array([0]))._replace(dates=0 * ledger.dates + night)
        one = one._replace(
            product=np.array([product]), lead=np.array([lead]), attributes=np.array([[deposit]])
        )
        stays, flies = model.chances(one, np.array([(lead + 1) * (1 - lived)]))
        whole = chance(product, lead, deposit)
        assert stays[0] == pytest.approx(
            (1 - whole) / (1 - whole * (1 - (1 - lived) ** 2)), abs=0.03
        )
        assert flies[0] / stays[0] == pytest.approx(1 - 0.1 * product, abs=0.02)


def test_departures_with_no_booking_follow_the_weekly_pattern():
    dates = START + np.flatnonzero(np.isin(weekday(START + np.arange(70)), (0, 4)))
    ledger = ledger_of(np.random.default_rng(0), np.full(len(dates), 9), dates)
    added = ledger.with_empty(scheduled(ledger, START + 69, START + 83)).dates[len(dates) :]
    assert sorted(weekday(added)) == [0, 0, 4, 4]


def test_pickups_learn_that_a_full_flight_sells_no_more():
    rng, dates = np.random.default_rng(4), START + np.arange(200)
    sales = rng.poisson(rng.uniform(1.5, 5, (200, 1)), (200, 60))
    on_hand = np.minimum(np.cumsum(sales, axis=1), 150)[:, ::-1].astype(float)
    night, lead = START + 169, np.arange(1, 31)
    mean, _ = forecast_finals(Curves(dates, on_hand, on_hand >= 0), night)
    additive = on_hand[169 + lead, lead] + np.mean(on_hand[:170, :1] - on_hand[:170, lead], axis=0)
    ours, theirs = (np.abs(guess - on_hand[170:, 0]).mean() for guess in (mean, additive))
    assert ours < 0.9 * theirs
