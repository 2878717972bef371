"""An invented hub with unequal legs, flown daily, and its export with a row for each leg."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from smdp_jax.base.host_types import JsonObject

HORIZON_DAYS, BUMP_COST = 60, 1_500
# Name, multiple of the fare, share of the requests, and shares of three equal periods of sales.
CLASSES = [("Flex", 2.6, 0.25, (0.05, 0.25, 0.7)), ("Saver", 1.0, 0.75, (0.5, 0.35, 0.15))]
HEADER = "PNR,flight,departure date,booked on,class,fare"


Trip = tuple[tuple[str, ...], float, float]  # legs, the lowest fare, and mean requests


class HubRequest(NamedTuple):
    date: str  # of departure
    days_before: float
    product: str  # its legs joined by "+", a space, and its class
    fare: int


class Hub(NamedTuple):
    capacity: dict[str, int]  # by leg
    trips: list[Trip]

    def scenario_keys(self) -> JsonObject:
        """The truth about one day, as the keys of a scenario file."""
        products = [
            {"name": f"{'+'.join(legs)} {name}", "legs": list(legs), "fare": round(fare * times)}
            | {"demand": demand * share, "booking_curve": list(curve)}
            for legs, fare, demand in self.trips
            for name, times, share, curve in CLASSES
        ]
        legs = [{"name": name, "capacity": seats} for name, seats in self.capacity.items()]
        day = {"horizon_days": HORIZON_DAYS, "bump_cost": BUMP_COST}
        return day | {"legs": legs, "products": products}


def hub(rng: np.random.Generator, spokes: int, seats: int) -> Hub:
    """Legs differ in length, in size, and in demand from 0.7 to 1.9 times their seats."""
    names = [[f"{way}{number}" for number in range(spokes)] for way in ("IN", "OUT")]
    legs = [*names[0], *names[1]]
    fare = dict(zip(legs, rng.uniform(60, 240, len(legs)).tolist(), strict=True))
    size = dict(zip(legs, (seats * rng.uniform(0.5, 1.5, len(legs))).tolist(), strict=True))
    trips: list[Trip] = [((leg,), fare[leg], 0.5 * size[leg]) for leg in legs]
    trips += [
        ((a, b), 0.8 * (fare[a] + fare[b]), 0.5 * size[a] * size[b] / seats / spokes)
        for a in names[0]
        for b in names[1]
    ]
    loads = dict(zip(legs, rng.permutation(np.linspace(0.7, 1.9, len(legs))), strict=True))
    asked = {leg: sum(demand for own, _, demand in trips if leg in own) for leg in legs}
    return Hub({leg: round(asked[leg] / loads[leg]) for leg in legs}, trips)


def requests(rng: np.random.Generator, network: Hub, dates: np.ndarray) -> list[HubRequest]:
    """The requests for these dates, in the order in which they are made."""
    by_moment = []
    for product in network.scenario_keys()["products"]:
        date = np.repeat(dates, rng.poisson(product["demand"], len(dates)))
        period = rng.choice(3, len(date), p=product["booking_curve"])
        days = HORIZON_DAYS * (1 - (period + rng.random(len(date))) / 3)
        moment = date.astype(int) - days
        rows = zip(moment.tolist(), date.astype(str).tolist(), days.tolist(), strict=True)
        by_moment += [(*row, product["name"], product["fare"]) for row in rows]
    return [HubRequest(*row[1:]) for row in sorted(by_moment)]


def write_export(path: Path, made: list[HubRequest], as_of: str = "9999") -> Path:
    """A trip's fare is shared equally among its rows, as an airline's accounts might."""
    lines = [HEADER]
    departures = np.array([request.date for request in made], "M8[D]")
    leads = np.array([int(request.days_before) for request in made], "m8[D]")
    booking_dates = (departures - leads).astype(str).tolist()
    for number, (day, (date, _, product, fare)) in enumerate(zip(booking_dates, made, strict=True)):
        route, name = product.split()
        legs = route.split("+") if day <= as_of else []
        lines += [f"P{number:x},{leg},{date},{day},{name},{fare / len(legs)}" for leg in legs]
    path.write_text("\n".join(lines))
    return path


def write_products(path: Path, made: list[HubRequest]) -> Path:
    """The same requests as `replay` reads them for a network."""
    lines = (",".join(map(str, row)) for row in made)
    path.write_text("\n".join(["departure date,days before,class,fare", *lines]))
    return path
