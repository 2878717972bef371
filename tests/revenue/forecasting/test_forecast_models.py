"""The statistics behind forecasts, on invented bookings whose truth is known."""

import numpy as np
import pytest

from smdp_jax.revenue.bookings.bookings import NEVER, SAME_ROUTE, Bookings, Itineraries, Uses
from smdp_jax.revenue.bookings.lead_times import weekday
from smdp_jax.revenue.bookings.realised_revenue import RealisedRevenue
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.forecasting.booking_pace import BookingCurves
from smdp_jax.revenue.forecasting.cancellations import fit_cancellations
from smdp_jax.revenue.forecasting.intervals import forecast_final_bookings, held_units_on
from smdp_jax.revenue.forecasting.pickup import CountCurves, forecast_by_pickup
from smdp_jax.revenue.forecasting.route_forecasters import RouteForecasters
from smdp_jax.revenue.forecasting.route_schedules import RouteSchedules

START, HORIZON = 19_000, 60


def bookings_of(rng, demand, dates=None):
    """One class that books evenly, pays 100 and never cancels."""
    dates = START + np.arange(len(demand)) if dates is None else dates
    first_resource = np.repeat(np.arange(len(dates)), rng.poisson(demand))
    count = len(first_resource)
    zeros, ones, false = np.zeros(count, int), np.ones(count, int), np.zeros(count, bool)
    lead = rng.integers(HORIZON, size=count)
    resources = Resources(
        dates=dates,
        route=np.zeros_like(dates),
        opened=dates - HORIZON,
        capacity=np.zeros(len(dates)),
        bump_cost=np.zeros(len(dates)),
        route_names=np.array([""]),
    )
    one_leg = Itineraries(
        starts=np.array([0, 1]),
        route=np.array([SAME_ROUTE]),
        offset=np.array([0]),
        units=np.ones(1),
    )
    uses = Uses(
        request=np.arange(count),
        key=resources.keys[first_resource],
        units=ones,
        share=ones,
        cancelled=false,
        no_show=false,
        released_on=np.full(count, np.inf),
    )
    return Bookings(
        resources=resources,
        class_names=("A",),
        itineraries=one_leg,
        uses=uses,
        first_resource=first_resource,
        itinerary=zeros,
        product=zeros,
        size=ones,
        fare=np.full(count, 100.0),
        booked_days=lead,
        lead=lead,
        cancelled_days=np.full(count, np.nan),
        cancel_lead=np.full(count, NEVER),
        no_show=false,
        row=zeros,
        attributes=np.zeros((count, 0), int),
    )


def demand_on(bookings, as_of, days):
    wanted = bookings.resources.take((bookings.dates > as_of) & (bookings.dates <= as_of + days))
    forecasters = RouteForecasters(bookings, as_of)
    return forecasters.demand(forecasters.on_sale(as_of), as_of, wanted), forecasters


def test_weekdays_seasons_and_trends_in_demand_and_price_are_learnt():
    rng, day = np.random.default_rng(0), np.arange(910)
    demand = 60 * (1 + 0.4 * np.sin(day * 2 * np.pi / 365)) * 1.2 ** (day / 365)
    demand *= np.where(weekday(START + day) == 4, 1.5, 1)
    price = 100 * (1 + 0.3 * np.cos(day * 2 * np.pi / 365)) * 1.1 ** (day / 365)
    bookings = bookings_of(rng, demand)
    paid = price[bookings.first_resource] * rng.uniform(0.5, 1.5, bookings.request_count)
    forecast = demand_on(bookings._replace(fare=paid), START + 729, 180)[0]
    truth = demand[730:] * np.minimum(forecast.ahead / HORIZON, 1)
    # Last year's values would be 17% and 9% too low.
    assert np.abs(forecast.requests.sum(axis=(1, 2)) / truth - 1).mean() < 0.04
    assert np.abs(forecast.price[:, 3, 0] / price[730:] - 1).mean() < 0.03
    assert forecast.price_multiples[0, 0] == pytest.approx(0.5 + (np.arange(8) + 0.5) / 8, abs=0.02)


def bias_of_next_half_year(seed, trend):
    """The mean relative error, where `trend` covers the history and then those 180 days."""
    day, past = np.arange(len(trend)), len(trend) - 180
    demand = 60 * (1 + 0.4 * np.sin(day * 2 * np.pi / 365)) * trend
    forecast, _ = demand_on(bookings_of(np.random.default_rng(seed), demand), START + past - 1, 180)
    truth = demand[past:] * np.minimum(forecast.ahead / HORIZON, 1)
    return np.mean(forecast.requests.sum(axis=(1, 2)) / truth - 1)


@pytest.mark.parametrize("years", [2, 3])
@pytest.mark.parametrize("per_year", [0.8, 1.1, 1.4])
def test_steady_growth_and_decline_go_on(per_year, years):
    trend = per_year ** (np.arange(365 * years + 180) / 365)
    assert all(abs(bias_of_next_half_year(seed, trend)) < 0.04 for seed in (1, 2))


@pytest.mark.parametrize("days_ago", [300, 365, 450])
def test_a_single_step_is_not_taken_for_growth(days_ago):
    trend = np.where(np.arange(910) < 730 - days_ago, 1, 1.3)
    assert abs(bias_of_next_half_year(0, trend)) < 0.08  # Growth would add 17% or more.


def test_a_first_years_ramp_is_not_carried_far_beyond_the_busiest_time():
    bookings = bookings_of(np.random.default_rng(0), np.minimum(20 + np.arange(700) / 2, 100))
    forecast, _ = demand_on(bookings, START + 410, 280)
    assert 80 < forecast.requests.sum(axis=(1, 2))[HORIZON:].max() < 150


@pytest.mark.parametrize("level_sd", [0.0, 0.4])
def test_own_pace_counts_only_where_departures_really_differ(level_sd):
    rng = np.random.default_rng(1)
    level = rng.lognormal(0, level_sd, 300)
    forecast, _ = demand_on(bookings_of(rng, 100 * level), START + 269, 30)
    rate = forecast.requests.sum(axis=(1, 2)) * HORIZON / forecast.ahead
    error = np.abs(rate / (100 * level[270:]) - 1).mean()
    # Full belief in the pace errs by about 12% in the first case, and none by 35% in the second.
    assert error < (0.17 if level_sd else 0.06)


def test_intervals_hold_about_four_outcomes_in_five():
    rng = np.random.default_rng(2)
    bookings, within = bookings_of(rng, 80 * rng.lognormal(0, 0.2, 500)), []
    for as_of in range(START + 200, START + 450, 50):
        demand, forecasters = demand_on(bookings, as_of, 50)
        mean, half_width = forecast_final_bookings(
            forecasters,
            bookings,
            demand,
            held_units_on(forecasters, bookings, as_of, demand.resources),
        )
        within += list(
            np.abs(bookings.sum_by_resource()[demand.resources.dates - START] - mean) <= half_width
        )
    assert np.mean(within) == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / len(within)))


def test_cancelling_depends_on_class_lead_survival_and_attribute():
    rng, as_of = np.random.default_rng(3), START + 399
    bookings = bookings_of(rng, np.full(440, 150))
    product, deposit = rng.integers(2, size=(2, bookings.request_count))

    def cancel_probability(product, lead, deposit):
        return (0.2 + 0.2 * product) * np.where(lead < 14, 0.5, 1) * np.where(deposit, 0.25, 1)

    # Three in four cancellations come in the first half of a booking's life.
    share = rng.beta(1, 2, len(product))
    cancels = rng.random(len(product)) < cancel_probability(product, bookings.lead, deposit)
    cancel_lead = np.where(cancels, ((1 - share) * (bookings.lead + 1)).astype(int), NEVER)
    no_show = ~cancels & (rng.random(len(product)) < 0.1 * product)
    bookings = bookings._replace(
        product=product, cancel_lead=cancel_lead, no_show=no_show, attributes=deposit[:, None]
    )
    model = fit_cancellations(bookings.known_on(as_of), as_of)
    assert model.party_correlation < 0.02
    for product, lead, deposit, lived in [
        (0, 39, 0, 0),
        (1, 39, 0, 0),
        (1, 9, 0, 0),
        (1, 39, 1, 0),
        (1, 39, 0, 0.5),
    ]:
        one = bookings.select_requests(np.searchsorted(bookings.first_resource, [as_of - START]))
        one = one._replace(
            product=np.array([product]), lead=np.array([lead]), attributes=np.array([[deposit]])
        )
        survives, shows, _ = model.show_probabilities(one, np.array([(lead + 1) * (1 - lived)]))
        whole = cancel_probability(product, lead, deposit)
        assert survives[0] == pytest.approx(
            (1 - whole) / (1 - whole * (1 - (1 - lived) ** 2)), abs=0.03
        )
        assert shows[0] / survives[0] == pytest.approx(1 - 0.1 * product, abs=0.02)


def test_departures_with_no_booking_follow_the_weekly_pattern():
    dates = START + np.flatnonzero(np.isin(weekday(START + np.arange(70)), (0, 4)))
    bookings = bookings_of(np.random.default_rng(0), np.full(len(dates), 9), dates)
    keys = RouteSchedules(bookings, START + 69, np.zeros(0, int)).keys(START + 70, START + 83)
    added = bookings.with_resources(keys).dates[len(dates) :]
    assert sorted(weekday(added)) == [0, 0, 4, 4]


def test_pickups_learn_that_a_full_flight_sells_no_more():
    rng, dates = np.random.default_rng(4), START + np.arange(200)
    sales = rng.poisson(rng.uniform(1.5, 5, (200, 1)), (200, 60))
    on_hand = np.minimum(np.cumsum(sales, axis=1), 150)[:, ::-1].astype(float)
    as_of, lead = START + 169, np.arange(1, 31)
    mean, _ = forecast_by_pickup(CountCurves(dates, on_hand, on_hand >= 0), np.ones(200), as_of)
    additive = on_hand[169 + lead, lead] + np.mean(on_hand[:170, :1] - on_hand[:170, lead], axis=0)
    ours, theirs = (np.abs(guess - on_hand[170:, 0]).mean() for guess in (mean, additive))
    assert ours < 0.9 * theirs


def test_parts_of_results_print_as_one_line():
    revenue = RealisedRevenue(np.array([900.0, 1_300]), np.array([0.8, 1]), np.array([0.0, 1]))
    assert repr(revenue) == (
        "RealisedRevenue(2 entries, on average: revenue 1,100.00, load factor 90.0%, denied 0.50)"
    )
    by_band, by_resource = np.zeros((3, 16)), np.full(3, 2.0)
    curves = BookingCurves(by_band, by_band, by_resource, by_resource, booked=100 * by_resource)
    assert repr(curves) == "BookingCurves(3 resources, in all: pickup +6 in a week, booked 600.00)"
