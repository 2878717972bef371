"""Static nested booking limits, for demand that books cheapest class first."""

import bisect
import math
from typing import Any

import numpy as np
from scipy import special

from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.errors import InputError

METHODS = ("emsr-a", "emsr-b", "optimal")
MAX_DEMAND = 100_000
MAX_CLASSES = 1_000

# A fare of 0 would call for endless protection, so it counts as this share of the dearest.
_LEAST_FARE = 1e-9
_GRID_WORK = 4_000_000  # grid points times classes, for the optimum under normal demand


def protection_levels(
    fares: Any, means: Any, deviations: Any = None, method: str = "emsr-b", *, buy_up: Any = None
) -> np.ndarray:
    """[K − 1] seats to hold for each class and all dearer ones. Classes come dearest first.

    Demand is normal, or Poisson if `deviations` is None. `method` is "emsr-a", "emsr-b" or
    "optimal"; with two classes all are Littlewood's rule, P(demand > y) = low fare / high fare.
    Levels are never negative and never fall. Nothing is held for a class whose mean is 0, or
    against an equal fare. Leading axes of `means` and `deviations` are a batch of forecasts.

    `buy_up` [K] is the chance that a customer whose class is closed pays the mean dearer fare. It
    is for the EMSR methods. A level is infinite where a class earns more closed than open.

    >>> protection_levels([1050, 567, 534], [17.3, 45.1, 39.6], [5.8, 15.0, 13.2]).round(1)
    array([16.7, 50.9])
    """
    check_choice("method", method, METHODS)
    fares, means, deviations = _checked(fares, means, deviations)
    if len(fares) == 1 or fares[0] == 0:
        return np.zeros_like(means[..., 1:])
    fares = np.maximum(fares / fares[0], _LEAST_FARE)
    if method == "optimal":
        if buy_up is not None:
            raise InputError("the method optimal takes no buy_up: use emsr-b")
        levels = _optimal(fares, means, deviations)
    else:
        worth = fares[1:] if buy_up is None else _worth_of_sale(fares, means, buy_up)
        levels = (_emsr_a if method == "emsr-a" else emsr_b)(fares, worth, means, deviations)
        levels = np.where(worth > 0, levels, np.inf)
    return np.maximum.accumulate(np.where(fares[1:] < fares[:-1], levels, 0), axis=-1)


def booking_limits(
    fares: Any, means: Any, deviations: Any = None, method: str = "emsr-b", *, capacity: int
) -> np.ndarray:
    """[K] the most seats to sell in each class and all cheaper ones together, dearest first.

    That is `capacity` less the rounded `protection_levels` of the dearer classes. To overbook,
    pass an `overbooking_limit` as the capacity.

    >>> booking_limits([350, 275, 199], [14, 28, 98], method="emsr-a", capacity=125)
    array([125, 114,  87])
    """
    return nested_limits(protection_levels(fares, means, deviations, method), capacity)


def nested_limits(protection: np.ndarray, capacity: int) -> np.ndarray:
    """[K] booking limits from [K − 1] protection levels, which are rounded half up."""
    capacity = check_count("capacity", capacity, most=1e9)
    held = np.insert(np.floor(protection + 0.5), 0, 0, axis=-1)
    return np.maximum(capacity - held, 0).astype(int)


def overbooking_limit(
    capacity: int, show_probability: float, net_fare: float, bump_cost: float
) -> float:
    """How many bookings to hold: a whole number, or infinity if every further sale pays.

    With n held, one more earns `net_fare`, and costs `bump_cost` if it shows while at least
    `capacity` of the n do. Shows are binomial. The limit is the first n at which that does not pay.

    >>> overbooking_limit(100, show_probability=0.9, net_fare=150, bump_cost=400)
    110.0
    """
    capacity = check_count("capacity", capacity, most=1e9)
    check_number("show_probability", show_probability, most=1)
    check_number("net_fare", net_fare)
    check_number("bump_cost", bump_cost)
    shows, gain = float(show_probability), float(net_fare)
    worst_cost = float(bump_cost) * shows
    if gain == 0:
        return float(capacity)
    if gain > worst_cost or (gain == worst_cost and shows < 1):
        return math.inf

    def stops(held: int) -> bool:
        return bool(worst_cost * special.betainc(capacity, held - capacity + 1, shows) >= gain)

    bookings = range(capacity, 2**53)
    return float(capacity + bisect.bisect_left(bookings, True, key=stops))


def _checked(fares: Any, means: Any, deviations: Any) -> tuple[np.ndarray, np.ndarray, Any]:
    check_number("fares", fares)
    check_number("means", means)
    check_number("deviations", deviations, most=MAX_DEMAND)
    fares, means = np.asarray(fares, dtype=float), np.asarray(means, dtype=float)
    if fares.ndim != 1 or not 1 <= len(fares) <= MAX_CLASSES:
        raise InputError(f"fares must be a list of 1 to {MAX_CLASSES:,} numbers")
    if means.shape[-1:] != fares.shape:
        raise InputError(f"means has shape {means.shape}: give one for each of {len(fares)} fares")
    if np.any(np.diff(fares) > 0):
        raise InputError(
            f"fares must come dearest first, not as {fares.tolist()}: sort the classes"
        )
    if np.any(means.sum(axis=-1) > MAX_DEMAND):
        raise InputError(f"mean demand adds up to more than the limit of {MAX_DEMAND:,}")
    if deviations is None:
        return fares, means, None
    if np.shape(deviations) != means.shape:
        raise InputError(f"deviations has shape {np.shape(deviations)}, but means {means.shape}")
    return fares, means, np.where(means > 0, np.asarray(deviations, dtype=float), 0)


def _littlewood(ratio: np.ndarray, mean: np.ndarray, deviation: np.ndarray | None) -> np.ndarray:
    """The least y ≥ 0 with P(demand > y) ≤ ratio."""
    useful = (ratio > 0) & (ratio < 1) & (mean > 0)
    levels = np.zeros(useful.shape)
    ratio, mean = (np.broadcast_to(each, useful.shape)[useful] for each in (ratio, mean))
    if deviation is not None:
        level = mean - np.broadcast_to(deviation, useful.shape)[useful] * special.ndtri(ratio)
    else:
        # Inverting the smooth form of the distribution can land one seat too high.
        level = np.ceil(special.pdtrik(1 - ratio, mean))
        level -= special.pdtrc(np.maximum(level - 1, 0), mean) <= ratio
    levels[useful] = np.maximum(level, 0)
    return levels


def _worth_of_sale(fares: np.ndarray, means: np.ndarray, buy_up: Any) -> np.ndarray:
    """[K − 1] what a sale in each cheaper class adds, for each seat that it takes.

    A refused customer pays the mean dearer fare f̄ with chance q, and takes a seat anyway. So a
    sale adds f − q f̄ for 1 − q seats.
    """
    check_number("buy_up", buy_up, most=1)
    if np.shape(buy_up) != fares.shape:
        raise InputError(f"buy_up has shape {np.shape(buy_up)}: give one for each of the fares")
    chance = np.asarray(buy_up, dtype=float)[1:]
    # With no demand for the dearer classes, their fares count alike.
    weights = means + 1e-12
    dearer = (np.cumsum(fares * weights, axis=-1) / np.cumsum(weights, axis=-1))[..., :-1]
    gain = fares[1:] - chance * dearer
    return np.where(gain > _LEAST_FARE / 2, gain, 0) / np.maximum(1 - chance, _LEAST_FARE)


def _emsr_a(
    fares: np.ndarray, worth: np.ndarray, means: np.ndarray, deviations: np.ndarray | None
) -> np.ndarray:
    """Protect each dearer class on its own against the next fare, and add up."""
    spread = None if deviations is None else deviations[..., None, :]
    ratio = np.where(np.tri(len(fares) - 1, len(fares), dtype=bool), worth[..., None] / fares, 1)
    return _littlewood(ratio, means[..., None, :], spread).sum(axis=-1)


def emsr_b(
    fares: np.ndarray, worth: np.ndarray, means: np.ndarray, deviations: np.ndarray | None
) -> np.ndarray:
    """Pool the dearer classes into one, at their demand-weighted fare."""
    pooled = np.cumsum(means, axis=-1)[..., :-1]
    revenue = np.cumsum(fares * means, axis=-1)[..., :-1]
    ratio = worth * pooled / np.where(revenue > 0, revenue, 1)
    spread = None if deviations is None else np.sqrt(np.cumsum(deviations**2, axis=-1))[..., :-1]
    return _littlewood(ratio, pooled, spread)


def _optimal(fares: np.ndarray, means: np.ndarray, deviations: np.ndarray | None) -> np.ndarray:
    """The static dynamic program, on a grid of seats or, for normal demand, parts of seats.

    With classes 1 to j to come, seat x is worth m_j(x) = E min(f_j, m_{j−1}(x − D_j)), and is held
    while that exceeds f_{j+1}. What the seat's worth lacks of the fare is then a convolution.
    """
    if means.ndim > 1:
        spreads = [None] * len(means) if deviations is None else deviations
        return np.array([_optimal(fares, *pair) for pair in zip(means, spreads, strict=True)])
    spread = np.sqrt(means) if deviations is None else deviations
    reach = np.sum(means[:-1] + spread[:-1] / 2) + 7 * np.linalg.norm(spread[:-1]) + 15
    per_seat = 1.0
    if deviations is not None:
        points = min(_GRID_WORK / len(fares), 200_000)
        per_seat = 10.0 ** min(3, math.floor(math.log10(points / reach)))
    size = math.ceil(reach * per_seat)
    cells, padded = np.arange(size), 1 << (2 * size).bit_length()
    shortfall, levels = np.full(size, fares[0]), []
    for j, gap in enumerate(-np.diff(fares)):
        if deviations is None:
            at_most = special.pdtr(cells, means[j])
        else:
            # Negative demand counts as none, since it all falls into the first cell.
            excess = (cells + 0.5) / per_seat - means[j]
            at_most = special.ndtr(excess / max(deviations[j], 1e-12))
        chances = np.diff(at_most, prepend=0)
        spectrum = np.fft.rfft(shortfall, padded) * np.fft.rfft(chances, padded)
        lacking = np.fft.irfft(spectrum, padded)[:size]
        levels.append(np.count_nonzero(lacking < gap - 1e-13) / per_seat)
        shortfall = np.maximum(lacking - gap, 0)
    return np.array(levels)
