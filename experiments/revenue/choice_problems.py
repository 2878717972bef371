"""Problems of customer choice, and their exact solution by listing every state and offer."""

import itertools
from collections.abc import Sequence

import numpy as np

import smdp_jax as sj
from smdp_jax.base.argument_checks import not_none


def periodic(
    name: str,
    periods: int,
    seats: Sequence[int],
    fares: Sequence[float],
    routes: Sequence[Sequence[int]],
    probabilities: Sequence[float],
    weights: Sequence[Sequence[float]],
    no_purchase: Sequence[float],
) -> sj.Scenario:
    """A problem as papers state it, with at most one customer in each period.

    `seats` has an entry for each leg, and `fares` and `routes` for each product. Each segment has
    its probability of arriving in a period, a row of logit weights, and a weight of not buying.
    """
    products = [
        {"name": f"p{row + 1}", "fare": fare, "legs": [f"leg {leg}" for leg in route]}
        for row, (fare, route) in enumerate(zip(fares, routes, strict=True))
    ]
    segments = [
        {
            "name": f"s{row + 1}",
            "demand": probability * periods,
            "weights": {f"p{column + 1}": weight for column, weight in enumerate(own) if weight},
            "no_purchase": none,
        }
        for row, (probability, own, none) in enumerate(
            zip(probabilities, weights, no_purchase, strict=True)
        )
    ]
    legs = [{"name": f"leg {leg}", "capacity": count} for leg, count in enumerate(seats)]
    keys = {"horizon_days": periods, "periods": periods, "overbooking": False, "name": name}
    return sj.load_scenario(keys | {"legs": legs, "products": products, "segments": segments})


def one_leg(seats: int, no_purchase: float) -> sj.Scenario:
    """Koch's flight."""
    name, weights = f"One leg: {seats}; {no_purchase}", [[0.4, 0.8, 1.2, 1.6]]
    fares = [1000, 800, 600, 400]
    return periodic(name, 400, [seats], fares, [[0]] * 4, [0.5], weights, [no_purchase])


def parallel_flights(seats: Sequence[int], no_purchase: Sequence[float]) -> sj.Scenario:
    """Bront, Méndez-Díaz and Vulcano's three flights between the same two cities."""
    weights = [[0, 5, 0, 10, 0, 1], [5, 0, 1, 0, 10, 0], [10, 8, 6, 4, 3, 1], [8, 10, 4, 6, 1, 3]]
    fares, routes = [400, 800, 500, 1000, 300, 600], [[0], [0], [1], [1], [2], [2]]
    name = f"Parallel: {', '.join(map(str, seats))}; {', '.join(map(str, no_purchase))}"
    return periodic(name, 300, seats, fares, routes, [0.1, 0.15, 0.2, 0.05], weights, no_purchase)


def three_cities() -> sj.Scenario:
    """A direct flight beside a connection, from the same source."""
    fares = [1200, 800, 500, 500, 800, 500, 300, 300]
    weights = [
        [5, 0, 0, 0, 8, 0, 0, 0],
        [10, 6, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 8, 5, 0, 0],
        [0, 0, 4, 0, 0, 0, 8, 0],
        [0, 0, 0, 6, 0, 0, 0, 8],
    ]
    probabilities, routes = [0.15, 0.15, 0.2, 0.25, 0.25], [[1], [0, 2], [0], [2]] * 2
    return periodic(
        "Three cities", 30, [10, 5, 5], fares, routes, probabilities, weights, [2, 5, 2, 2, 2]
    )


def hub(spokes: int, seats: int, load: float = 1.6, seed: int = 0) -> sj.Scenario:
    """Invented: a morning and an evening bank through a hub, with two fares on each itinerary.

    Between each pair of cities, leisure customers book early and lean to cheap fares, and two kinds
    of business customer book late and lean to one bank. All three consider both banks.
    """
    random, banks = np.random.default_rng(seed), ("am", "pm")
    origins, ends = range(spokes // 2), range(spokes // 2, spokes)
    trips = [(city,) for city in range(spokes)] + list(itertools.product(origins, ends))
    distance, products, segments = random.uniform(80, 200, spokes), [], []
    for trip in trips:
        market, names = "-".join(map(str, trip)), []
        base = distance[list(trip)].sum() * 0.85 ** (len(trip) - 1)
        for bank, (cabin, markup) in itertools.product(banks, (("saver", 1), ("flex", 2.5))):
            names.append(f"{market} {bank} {cabin}")
            fare = round(base * markup * random.uniform(0.9, 1.1))
            products.append(
                {"name": names[-1], "fare": fare, "legs": [f"{c} {bank}" for c in trip]}
            )
        size = load * seats * random.uniform(0.6, 1.4) / (len(ends) if len(trip) > 1 else 1)
        for kind, share, weights, curve in (
            ("leisure", 0.6, (4, 0.3, 4, 0.3), [0.5, 0.35, 0.15]),
            ("morning", 0.25, (4, 3, 1, 0.6), [0.1, 0.3, 0.6]),
            ("evening", 0.15, (1, 0.6, 4, 3), [0.1, 0.3, 0.6]),
        ):
            by_product = dict(zip(names, weights * random.uniform(0.7, 1.3, 4), strict=True))
            keys = {"demand": size * share, "weights": by_product, "booking_curve": curve}
            segments.append({"name": f"{market} {kind}"} | keys)
    legs = [{"name": f"{c} {bank}", "capacity": seats} for c in range(spokes) for bank in banks]
    keys = {"name": f"Hub of {len(legs)} legs", "horizon_days": 90, "overbooking": False}
    return sj.load_scenario(keys | {"legs": legs, "products": products, "segments": segments})


def tangle(legs: int, products: int, segments: int, seats: int = 100, seed: int = 0) -> sj.Scenario:
    """Invented: segments that consider products at random, so that all form one market."""
    random = np.random.default_rng(seed)
    routes = [random.choice(legs, random.integers(1, 3), replace=False) for _ in range(products)]
    sold = [
        {"name": f"p{row}", "fare": round(random.uniform(80, 500) * len(route) ** 0.7)}
        | {"legs": [f"leg {leg}" for leg in route]}
        for row, route in enumerate(routes)
    ]
    entries = []
    for row in range(segments):
        own = np.union1d(np.arange(row, products, segments), random.choice(products, 6))
        names = [f"p{product}" for product in own[np.argsort([sold[k]["fare"] for k in own])]]
        weights = dict(zip(names, np.sort(random.uniform(0.2, 3, len(own)))[::-1], strict=True))
        entries.append(
            {"name": f"s{row}", "demand": 1.3 * legs * seats / segments * random.uniform(0.5, 1.5)}
            | ({"weights": weights, "no_purchase": 2} if row % 4 else {"prefers": names[:5]})
            | {"booking_curve": random.dirichlet([3] * 3)}
        )
    named = [{"name": f"leg {leg}", "capacity": seats} for leg in range(legs)]
    keys = {"name": f"Tangle of {legs} legs", "horizon_days": 90, "overbooking": False}
    return sj.load_scenario(keys | {"legs": named, "products": sold, "segments": entries})


class Optimum:
    """The best value of every state and period of a small problem made by `periodic`."""

    def __init__(self, scenario: sj.Scenario) -> None:
        self.scenario, segments, classes = scenario, not_none(scenario.segments), len(scenario.fare)
        offers = (np.arange(2**classes)[:, None] >> np.arange(classes)) % 2 > 0
        self.periods = not_none(scenario.periods)
        self.sales = segments.sales(segments.demand / self.periods, offers)  # [offers, products]
        shape = tuple(int(seats) + 1 for seats in scenario.capacity)
        self.states = np.indices(shape).reshape(len(shape), -1).T  # [states, legs] seats sold
        after = self.states[:, None] + scenario.uses.astype(int)
        self.fits = np.all(after < shape, axis=-1)
        # [states, products] the state that a sale leads to
        self.after = np.ravel_multi_index(tuple(np.moveaxis(after, -1, 0)), shape, mode="clip")
        self.values = [np.zeros(len(self.states))]  # by the periods that are left
        for _ in range(self.periods):
            self.values.append(self.values[-1] + self._gains(self.values[-1]).max(axis=0))
        self.revenue = float(self.values[-1][0])

    def revenue_of(self, policy: sj.Policy | sj.SavedPolicy) -> float:
        """A policy's exact mean revenue, by backward induction."""
        values, every = self.values[0], np.arange(len(self.states))
        for left in range(self.periods):
            values = values + self._gains(values)[self._offers(policy, left, every), every]
        return float(values[0])

    def share_of(
        self, policy: sj.Policy | sj.SavedPolicy, flights: int = 400
    ) -> tuple[float, float]:
        """A policy's share of the optimum, and its standard error.

        It sums what each of the policy's offers loses against the best one, on simulated flights.
        """
        random, state, lost = np.random.default_rng(0), np.zeros(flights, int), np.zeros(flights)
        for left in reversed(range(self.periods)):
            offer, gains = self._offers(policy, left, state), self._gains(self.values[left], state)
            lost += gains.max(axis=0) - gains[offer, np.arange(flights)]
            sold = np.sum(self.sales[offer].cumsum(axis=1) < random.random((flights, 1)), axis=1)
            state = np.column_stack([self.after[state], state])[np.arange(flights), sold]
        return 1 - lost.mean() / self.revenue, lost.std() / flights**0.5 / self.revenue

    def _gains(self, values: np.ndarray, state: np.ndarray | slice = slice(None)) -> np.ndarray:
        """[offers, states] what one period adds to the values that follow it."""
        margins = self.scenario.fare + values[self.after[state]] - values[state, None]
        return np.asarray(self.sales @ np.where(self.fits[state], margins, -1e9).T)

    def _offers(
        self, policy: sj.Policy | sj.SavedPolicy, left: int, state: np.ndarray
    ) -> np.ndarray:
        """The policy's offer in each of these states, as a number with a bit for each product."""
        offered = sj.offers(policy, left + 0.5, self.states[state])
        return offered @ 2 ** np.arange(offered.shape[1])
