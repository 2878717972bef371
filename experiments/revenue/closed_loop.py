"""What the daily controls earn when they learn only from their own sales.

    python -m experiments.revenue.closed_loop [hotels] [drawn_hotels] [flights] [two_years]
        [real_hotels] [dear_walks] [through_files] [upgrades] [time_added]

The open loop learns from every request, even those that it refuses. The closed loop learns from
what it sold, and sells by the tables that `controls` writes. "Sales as demand" is the closed loop
without unconstraining. All arms of a row answer the same requests, and each ± is one standard
error, paired by date, from batches of a week, or of four weeks at the real hotels.

`real_hotels`, `dear_walks` and `time_added` need SMDP_JAX_DATA to name the folder that holds
bookings/.
"""

import tempfile
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

import smdp_jax as sj
from experiments.markdown import run_sections
from experiments.revenue import daily_hub
from experiments.revenue.exact_upgrades import upgrades
from experiments.revenue.loop_through_files import through_files
from experiments.revenue.paired_scores import (
    DIFFERENCE,
    FINE_DIFFERENCE,
    FINE_SHARE,
    MONEY,
    MONEY_DIFFERENCE,
    SHARE,
    Arms,
    Scores,
    difference_of_ratios,
    mean,
    print_by_seed,
    print_records,
    ratio,
)
from experiments.revenue.public_data import HOTELS
from experiments.revenue.simulated_demand import (
    WEEK,
    YEAR,
    Requests,
    Shape,
    dates_around,
    draw_requests,
    first_dates,
    format_date,
    merge,
)
from experiments.revenue.simulated_flights import (
    FLIGHT_SHAPES,
    SIX_MONTHS,
    true_plan_revenue,
    write_flight_export,
)
from experiments.revenue.simulated_hotels import (
    DESIGN_HOTEL,
    DRAWN_HOTELS,
    HOTEL_SHAPES,
    write_hotel_export,
)
from experiments.revenue.unconstraining_time import time_added

HOTEL_SEEDS, HOTEL_DAYS = 2, 16 * WEEK
FLIGHT_SEEDS, HUB_SEEDS, FLIGHT_DAYS = 2, 2, 17 * WEEK
TWO_YEAR_SEEDS, TWO_YEAR_SHAPES = 1, (DESIGN_HOTEL, "Regional")
HUB_SPOKES, HUB_SEATS = 3, 80
DEAR_WALK_FACTOR = 5
REAL_BATCH_DAYS = 4 * WEEK  # longer than for simulated demand, as a real hotel's seasons persist

POLICY, FIRST_COME, HINDSIGHT = "policy", "first-come-first-served", "hindsight"
EMSR = "emsr-b-resolved"
OPEN_LOOP, CLOSED_LOOP = "Open loop", "Closed loop"
ARMS: Arms = {  # the keywords of `backtest`
    OPEN_LOOP: {},
    "Sales as demand": {"closed_loop": True, "unconstrain": False},
    CLOSED_LOOP: {"closed_loop": True},
}
BOTH_LOOPS: Arms = {arm: ARMS[arm] for arm in (OPEN_LOOP, CLOSED_LOOP)}
SHAPES = HOTEL_SHAPES | DRAWN_HOTELS | FLIGHT_SHAPES


def revenue_by_date(result: sj.Backtest, method: str = POLICY) -> np.ndarray:
    """A method's [dates] revenue, over all flights or room types."""
    dates = result.dates.astype(int)
    return np.bincount(dates - dates.min(), result.results[method].revenue)


def gain_by_date(result: sj.Backtest, method: str = POLICY) -> np.ndarray:
    """The same, less the revenue of first come, first served."""
    return revenue_by_date(result, method) - revenue_by_date(result, FIRST_COME)


def gain_and_possible(result: sj.Backtest, method: str = POLICY) -> tuple[np.ndarray, np.ndarray]:
    """The [dates] gains of a method and of hindsight, whose ratio is its share."""
    return gain_by_date(result, method), gain_by_date(result, HINDSIGHT)


def backtest_arms(
    path: Path, capacity: int | Mapping[str, int], bump_cost: float, dates: range, arms: Arms
) -> dict[str, sj.Backtest]:
    start, end = format_date(dates[0]), format_date(dates[-1])
    return {
        arm: sj.backtest(path, capacity, bump_cost, start, end=end, **keywords)
        for arm, keywords in arms.items()
    }


def backtest_shape(
    name: str, requests: Requests, dates: range, arms: Arms
) -> dict[str, sj.Backtest]:
    """Backtest each arm on a file of all the requests of a simulated hotel or flight."""
    shape = SHAPES[name]
    write_export = write_flight_export if name in FLIGHT_SHAPES else write_hotel_export
    with tempfile.TemporaryDirectory() as folder:
        path = write_export(Path(folder) / "requests.csv", shape, requests)
        return backtest_arms(path, shape.capacity, shape.bump_cost, dates, arms)


def score_hotel(name: str, seed: int, arms: Arms = ARMS, days: int = HOTEL_DAYS) -> Scores:
    """One hotel and seed: each arm's share of hindsight's gain over first come, first served."""
    shape, dates = SHAPES[name], first_dates(days)
    requests = draw_requests(np.random.default_rng(seed), shape, dates_around(shape, dates))
    results = backtest_shape(name, requests, dates, arms)
    *_, last = results.values()
    possible = ratio(gain_by_date(last, HINDSIGHT), revenue_by_date(last, FIRST_COME), DIFFERENCE)
    gains = {arm: gain_and_possible(result) for arm, result in results.items()}
    scores = {"Gain of hindsight": possible} | {arm: ratio(*gains[arm]) for arm in arms}
    if OPEN_LOOP in arms and CLOSED_LOOP in arms:
        scores["Closed less open"] = difference_of_ratios(gains[CLOSED_LOOP], gains[OPEN_LOOP])
    return scores


def hotels() -> None:
    """Shares of hindsight's gain at five simulated hotels."""
    print_by_seed("Hotel", HOTEL_SHAPES, HOTEL_SEEDS, score_hotel)


def drawn_hotels() -> None:
    """The same at six hotels whose shapes were drawn at random, after the design was settled."""
    print_by_seed("Hotel", DRAWN_HOTELS, 1, score_hotel)


def score_flight(name: str, seed: int, arms: Arms = ARMS, days: int = FLIGHT_DAYS) -> Scores:
    """One flight and seed: each arm's revenue as a share of that of `dp` on the true demand."""
    shape, dates = FLIGHT_SHAPES[name], first_dates(days)
    requests = draw_requests(np.random.default_rng(seed), shape, dates_around(shape, dates))
    results = backtest_shape(name, requests, dates, arms)
    return _shares_of_plan(results, true_plan_revenue(shape, requests, dates))


def score_hub(seed: int, arms: Arms = ARMS, days: int = FLIGHT_DAYS) -> Scores:
    """The same for one seed's hub, against `lagrangian` on the true demand."""
    rng, dates = np.random.default_rng(seed), first_dates(days)
    network = daily_hub.hub(rng, HUB_SPOKES, HUB_SEATS)
    departures = np.arange(dates.start - SIX_MONTHS, dates.stop + daily_hub.HORIZON_DAYS)
    made = daily_hub.requests(rng, network, departures.astype("datetime64[D]"))
    plan = sj.plan(sj.load_scenario(network.scenario_keys()), "lagrangian")
    with tempfile.TemporaryDirectory() as folder:
        products = daily_hub.write_products(Path(folder) / "products.csv", made)
        best = sj.replay(plan, products, start=format_date(dates[0]), end=format_date(dates[-1]))
        path = daily_hub.write_export(Path(folder) / "requests.csv", made)
        results = backtest_arms(path, network.capacity, daily_hub.BUMP_COST, dates, arms)
    return _shares_of_plan(results, revenue_by_date(best))


def _shares_of_plan(results: Mapping[str, sj.Backtest], best: np.ndarray) -> Scores:
    *_, last = results.values()
    revenues = {"First come, first served": revenue_by_date(last, FIRST_COME)}
    revenues |= {arm: revenue_by_date(result) for arm, result in results.items()}
    return {arm: ratio(revenue, best, FINE_SHARE) for arm, revenue in revenues.items()}


def flights() -> None:
    """Shares of the revenue of a plan on the true demand, on three flights and a hub."""
    print_by_seed("Flight", FLIGHT_SHAPES, FLIGHT_SEEDS, score_flight)
    print_by_seed("Network", ["Hub"], HUB_SEEDS, lambda _, seed: score_hub(seed))


def draw_repeated_year(rng: np.random.Generator, shape: Shape, year_days: int) -> Requests:
    """A history, and then one year's requests over and over, for two years and a horizon."""
    year = first_dates(year_days)
    once = draw_requests(rng, shape, range(year.start - shape.history_days, year.stop))
    repeated = once.arriving(year)
    repeats = (repeated._replace(arrival=repeated.arrival + n * year_days) for n in (1, 2))
    return merge(once, *repeats).arriving(dates_around(shape, first_dates(2 * year_days)))


def score_two_years(name: str, arm: str, seed: int, year_days: int = YEAR) -> Scores:
    """One of `ARMS` for two years: shares of hindsight's gain, or of the true plan's revenue."""
    shape, dates = SHAPES[name], first_dates(2 * year_days)
    requests = draw_repeated_year(np.random.default_rng(seed), shape, year_days)
    result = backtest_shape(name, requests, dates, {arm: ARMS[arm]})[arm]
    revenue = revenue_by_date(result)
    if name in HOTEL_SHAPES:
        (top, bottom), style, change_style = gain_and_possible(result), SHARE, DIFFERENCE
    else:
        top, bottom = revenue, true_plan_revenue(shape, requests, dates)
        style, change_style = FINE_SHARE, FINE_DIFFERENCE
    first, second = zip(np.split(top, 2), np.split(bottom, 2), strict=True)
    first_revenue, second_revenue = np.split(revenue, 2)
    return {
        "Share, year 1": ratio(*first, style),
        "Share, year 2": ratio(*second, style),
        "Change in share": difference_of_ratios(second, first, change_style),
        "Revenue per date, year 1": mean(first_revenue),
        "Revenue per date, year 2": mean(second_revenue),
        "Change in revenue": ratio(second_revenue - first_revenue, first_revenue, FINE_DIFFERENCE),
    }


def two_years() -> None:
    """Whether the second year in the loop earns as much as the first, on the same requests.

    The second year has more history, and that history holds its own requests. The open loop cannot
    spiral down, so its change shows what those two advantages are worth.
    """
    for name in TWO_YEAR_SHAPES:
        print_by_seed(name, BOTH_LOOPS, TWO_YEAR_SEEDS, partial(score_two_years, name))


def score_real_hotel(name: str, arms: Arms = BOTH_LOOPS, bump_costs: int = 1) -> Scores:
    """One real hotel at its reduced size: gains per night, and shares of hindsight's gain.

    A walk costs so many times the hotel's usual bump cost.
    """
    hotel = HOTELS[name]._replace(bump_cost=bump_costs * HOTELS[name].bump_cost)
    backtest = partial(sj.backtest, hotel.path, hotel.rooms, hotel.bump_cost, hotel.first_month)
    results = {
        arm: backtest(end=hotel.last_month, skip_bad_rows=True, **keywords)
        for arm, keywords in arms.items()
    }
    first_arm, first = next(iter(results.items()))
    gains = {arm: gain_and_possible(result) for arm, result in results.items()}
    gains[f"EMSR-b, {first_arm.lower()}"] = gain_and_possible(first, EMSR)
    batched = partial(ratio, batch_days=REAL_BATCH_DAYS)
    first_come = revenue_by_date(first, FIRST_COME)
    nights = np.ones(len(first_come))

    scores = {"First come, first served": batched(first_come, nights, MONEY)}
    for method, (gain, possible) in gains.items():
        scores[f"{method}: gain"] = batched(gain, nights, MONEY_DIFFERENCE)
        scores[f"{method}: relative gain"] = batched(gain, first_come, DIFFERENCE)
        scores[f"{method}: share"] = batched(gain, possible)
    if OPEN_LOOP in arms and CLOSED_LOOP in arms:
        scores["Closed gain over open"] = batched(gains[CLOSED_LOOP][0], gains[OPEN_LOOP][0])
    return scores


def real_hotels() -> None:
    """Both loops at four real hotels that are given fewer rooms than they filled."""
    print_records(
        {"Hotel": name, "Rooms": hotel.rooms} | score_real_hotel(name)
        for name, hotel in HOTELS.items()
    )


def dear_walks() -> None:
    """The small real hotels again, at a walk cost that a long stay seldom pays for."""
    print_records(
        {"Hotel": name} | score_real_hotel(name, bump_costs=DEAR_WALK_FACTOR)
        for name in ("Italian 4", "Italian 7")
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sj.InputWarning)
    run_sections(
        __doc__,
        hotels,
        drawn_hotels,
        flights,
        two_years,
        real_hotels,
        dear_walks,
        through_files,
        upgrades,
        time_added,
    )
