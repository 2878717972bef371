"""Pricing some seats over a selling season, which has a continuous action and episodes."""

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Problem
from smdp_jax.processes.make_process import process

_DEMAND = 10  # over the season, at a price of 1
_HIGHEST_PRICE = 6.0
_FIXED_PRICES = np.linspace(1, _HIGHEST_PRICE, 501)  # among which the baseline's is found
_MAX_SEATS, _MAX_PERIODS = 100, 10_000


def pricing(seats: int = 5, periods: int = 100) -> Problem:
    """Seats that are sold one by one, at a price that may change in every period.

    The state is the seats and the periods that are left, and the action is a price from 0 to 6. At
    the price p, 10 exp(1 − p) requests would come over the whole season. A period brings at most
    one. The episode ends when either runs out.

    Args:
        seats: The seats for sale, at most 100.
        periods: The periods of the season, from 10 to 10,000.

    Returns:
        The problem, whose `best_known` is the mean revenue of a season. Its baseline is "fixed
        price", the best one.

    Raises:
        InputError: If a number is out of range.

    Example:
        With short periods the optimum nears that in continuous time, which is 7.2982.

        >>> import smdp_jax as sj
        >>> round(sj.problems.pricing(seats=5, periods=10_000).best_known, 2)
        7.3

    References:
        Gallego and van Ryzin (1994), "Optimal Dynamic Pricing of Inventories with Stochastic Demand
        over Finite Horizons".
    """
    from scipy import stats

    seats = check_count("seats", seats, most=_MAX_SEATS)
    periods = check_count("periods", periods, most=_MAX_PERIODS)
    if periods < _DEMAND:
        raise InputError(f"periods must be at least {_DEMAND}, as each brings at most one request")

    def events(left: Array, price: Array) -> Events:
        sale = jnp.minimum(_DEMAND * jnp.exp(1 - price) / periods, 1)
        next_states = left - np.array([[1, 1], [0, 1]])
        return Events(
            next_states,
            probability=jnp.array([sale, 1 - sale]),
            reward=price * np.array([1, 0]),
            done=(next_states == 0).any(axis=1),
        )

    model = process(
        init=lambda key: jnp.array([seats, periods]),
        events=events,
        action_bounds=(0.0, _HIGHEST_PRICE),
    )

    # By backward induction. The best price is 1 more than the value of the seat that it sells.
    values = np.zeros(seats + 1)
    for _ in range(periods):
        values[1:] += _DEMAND * np.exp(-np.diff(values)) / periods

    sale_probabilities = _DEMAND * np.exp(1 - _FIXED_PRICES) / periods
    sales = stats.binom.sf(np.arange(seats)[:, None], periods, sale_probabilities).sum(axis=0)
    best_price = float(_FIXED_PRICES[np.argmax(_FIXED_PRICES * sales)])
    baselines = {"fixed price": lambda left: best_price}
    return Problem(model, baselines, float(values[-1]), "the optimum, by backward induction")
