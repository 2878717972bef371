"""Two perishable products, of which one stands in for the other."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_count, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Problem
from smdp_jax.processes.make_process import process

_PRICE, _COST = 1.0, 0.5
_SUBSTITUTION = 0.5  # the probability that a customer who finds no B takes A
_MAX_LIFE, _MAX_ORDER, _MAX_DEMAND = 10, 50, 50

# By life, mean demands and largest orders.
_OPTIMA = {
    (2, (5, 5), (10, 10)): 4.503,
    (2, (7, 3), (14, 6)): 4.523,
    (3, (7, 3), (20, 4)): 4.8293,
}


def perishables(
    life: int = 2, demands: Sequence[float] = (5, 5), max_orders: Sequence[int] = (10, 10)
) -> Problem:
    """Products A and B, which can be sold for some periods and are then thrown away.

    The state is [2, life]: each product's stock by age, the oldest first. An action has two parts,
    the orders of A and of B, which arrive in the next period. Demands are Poisson, and the oldest
    units are sold first. Half of the customers who find no B take A. A unit costs 0.5, and sells
    for 1.

    Args:
        life: The periods in which a unit can be sold, from 1 to 10.
        demands: The mean demands for A and for B in a period, each at most 50.
        max_orders: The largest orders of A and of B, each at most 50.

    Returns:
        The problem. Its baseline, "order-up-to", brings each product's stock up to the newsvendor's
        quantity for two periods, and also replaces the units that it expects to expire.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> sj.problems.perishables(life=2, demands=(7, 3), max_orders=(14, 6)).best_known
        4.523

    References:
        Hendrix and others (2019), "On computing optimal policies in perishable inventory control
        using value iteration".
    """
    from scipy import stats

    life = check_count("life", life, most=_MAX_LIFE)
    if np.shape(demands) != (2,) or np.shape(max_orders) != (2,):
        raise InputError("demands and max_orders each need two numbers, for A and for B")
    check_number("demands", demands, positive=True, most=_MAX_DEMAND)
    limits = tuple(check_count("max_orders", most, most=_MAX_ORDER) for most in max_orders)

    # An event is a pair: the units of A and of B that are sold.
    most_a, most_b = (life * most for most in limits)
    sales = np.indices((most_a + 1, most_b + 1)).reshape(2, -1).T
    sales_probabilities = functools.partial(
        _sales_probabilities, *_demand_tables(demands[0], demands[1], most_a, most_b)
    )

    def events(stock: Array, orders: Array) -> Events:
        up_to_age = jnp.cumsum(stock, axis=1)
        left = jnp.clip(up_to_age - sales[:, :, None], 0, stock)
        fresh = jnp.broadcast_to(orders[:, None], (len(sales), 2, 1))
        return Events(
            state=jnp.concatenate([left[:, :, 1:], fresh], axis=2),
            probability=sales_probabilities(*up_to_age[:, -1]).ravel(),
            reward=_PRICE * sales.sum(axis=1) - _COST * orders.sum(),
            info={"expired": left[:, :, 0].sum(axis=1)},
        )

    model = process(
        init=lambda key: jnp.zeros((2, life), jnp.int32),
        events=events,
        num_actions=[most + 1 for most in limits],
    )
    means = np.array(demands)
    levels = stats.poisson(2 * means).ppf(1 - _COST / _PRICE)

    def order_up_to(stock: Array) -> Array:
        expiring = jnp.maximum(stock[:, 0] - means, 0)
        orders = jnp.round(levels - stock.sum(axis=1) + expiring).astype(jnp.int32)
        return jnp.clip(orders, 0, np.array(limits))

    baselines = {"order-up-to": order_up_to}
    for arguments, optimum in _OPTIMA.items():
        if arguments == (life, tuple(demands), limits):
            return Problem(model, baselines, optimum, "the optimum, from Hendrix and others (2019)")
    return Problem(model, baselines)


def _demand_tables(
    mean_a: float, mean_b: float, most_a: int, most_b: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities of the demands, without those that no stock could meet.

    Returns:
        [A] of each demand for A, and [B] for B. Then [B, A]: that a stock of B sells out, and that
        A then has each demand, with the customers who switch.
    """
    from scipy import stats

    for_a = stats.poisson.pmf(np.arange(most_a + 1), mean_a)
    unmet = np.arange(int(stats.poisson.isf(1e-12, mean_b)) + 1)
    switching = stats.binom.pmf(np.arange(most_a + 1), unmet[:, None], _SUBSTITUTION)
    by_stock = stats.poisson.pmf(np.arange(most_b + 1)[:, None] + unmet, mean_b) @ switching
    after_selling_out = np.array([np.convolve(row, for_a)[: most_a + 1] for row in by_stock])
    return for_a, stats.poisson.pmf(np.arange(most_b + 1), mean_b), after_selling_out


def _sales_probabilities(
    for_a: np.ndarray, for_b: np.ndarray, after_selling_out: np.ndarray, of_a: Array, of_b: Array
) -> Array:
    """[A, B] the probability of each pair of sales, given the stocks."""

    def cut_off(probabilities: Array | np.ndarray, stock: Array, total: Array | float) -> Array:
        units = jnp.arange(len(probabilities))
        below = jnp.where(units < stock, probabilities, 0)
        return jnp.where(units == stock, jnp.maximum(total - below.sum(), 0), below)

    sales_of_b = cut_off(for_b, of_b, 1.0)
    sold_out = cut_off(jnp.asarray(after_selling_out)[of_b], of_a, sales_of_b[of_b])
    independent = jnp.outer(cut_off(for_a, of_a, 1.0), sales_of_b)
    return jnp.where(jnp.arange(len(for_b)) == of_b, sold_out[:, None], independent)
