"""An inventory with lost sales and a lead time."""

import functools

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.types import Array
from smdp_jax.core.events import Events
from smdp_jax.problems.problem import Problem, Rule
from smdp_jax.processes.make_process import process

_MEAN_DEMAND = 5
_NEGLIGIBLE_TAIL = 1e-6  # of the demand, whose probability goes to the largest one that is listed
_MAX_PENALTY, _MAX_LEAD_TIME = 10_000, 50

# The least cost of a period that is known, by demand and penalty, and then by lead time.
_BEST_COSTS = {
    ("poisson", 4): {2: 4.40, 3: 4.60, 4: 4.73, 6: 4.893, 8: 4.949, 10: 4.992},
    ("poisson", 9): {2: 6.09, 3: 6.53, 4: 6.84, 6: 7.257, 8: 7.480, 10: 7.646},
    ("poisson", 19): {6: 9.660, 8: 10.168, 10: 10.549},
    ("poisson", 39): {6: 11.965, 8: 12.803, 10: 13.469},
    ("geometric", 4): {6: 10.756, 8: 10.833, 10: 10.870},
    ("geometric", 9): {6: 17.139, 8: 17.478, 10: 17.705},
    ("geometric", 19): {6: 24.209, 8: 25.073, 10: 25.712},
    ("geometric", 39): {6: 31.473, 8: 33.025, 10: 34.263},
}
_LONGEST_SOLVED = 4  # lead time

# The baselines are tuned on this many chains and periods: first all, and then the best few.
_TUNING_ROUNDS = ((4, 1_000), (128, 2_000))
_FINALISTS = 60
_WARM_UP = 100  # periods


def lost_sales(penalty: float, lead_time: int, demand: str = "poisson") -> Problem:
    """An inventory whose orders take some periods to arrive, and whose unmet demand is lost.

    The state is the stock on hand, and then the orders on their way, the oldest first. Each period
    brings a demand of mean 5. A unit that is left over costs 1, and a lost sale the penalty.

    An order is at most the newsvendor's quantity for one period. The stock with all orders is at
    most that for the lead time and one period. The optimal policy keeps to both limits.

    Args:
        penalty: The cost of a lost sale. Results are published for 4, 9, 19 and 39.
        lead_time: The periods until an order can be sold, from 1 to 50. Results are published for
            6, 8 and 10, and some for 2, 3 and 4.
        demand: "poisson", or "geometric", which counts from 0.

    Returns:
        The problem. Its baselines are "base-stock", which orders up to a level, and "capped
        base-stock", which also limits each order. Both keep to the limits above. Their numbers are
        tuned by simulation when they are first used, which takes a few seconds.

    Raises:
        InputError: If an argument is out of range.

    Example:
        >>> import smdp_jax as sj
        >>> problem = sj.problems.lost_sales(penalty=9, lead_time=2)
        >>> round(float(sj.solve_exact(problem.process).gain), 2), problem.best_known
        (-6.09, -6.09)

    References:
        Zipkin (2008), "Old and New Methods for Lost-Sales Inventory Systems".
        Xin (2021), "Understanding the Performance of Capped Base-Stock Policies in Lost-Sales
        Inventory Models".
        Temizöz and others (2025), "Deep Controlled Learning for Inventory Control".
    """
    from scipy import stats

    check_number("penalty", penalty, positive=True, most=_MAX_PENALTY)
    lead_time = check_count("lead_time", lead_time, most=_MAX_LEAD_TIME)
    check_choice("demand", demand, ("poisson", "geometric"))

    def demand_over(periods: int) -> "stats.rv_discrete":
        if demand == "poisson":
            return stats.poisson(_MEAN_DEMAND * periods)
        return stats.nbinom(periods, 1 / (1 + _MEAN_DEMAND))

    fractile = penalty / (penalty + 1)
    max_order, max_position = (int(demand_over(n).ppf(fractile)) for n in (1, lead_time + 1))
    demands = np.arange(int(demand_over(1).isf(_NEGLIGIBLE_TAIL)) + 1)
    probabilities = np.diff(np.append(demand_over(1).cdf(demands[:-1]), 1), prepend=0)

    def events(stock: Array, order: Array) -> Events:
        left, lost = jnp.maximum(stock[0] - demands, 0), jnp.maximum(demands - stock[0], 0)
        coming = jnp.append(stock[1:], order)
        return Events(
            state=coming + left[:, None] * (np.arange(lead_time) == 0),
            probability=probabilities,
            reward=-(left + penalty * lost),
            info={"lost": lost},
        )

    model = process(
        init=lambda key: jnp.zeros(lead_time, jnp.int32),
        events=events,
        num_actions=max_order + 1,
        allowed=lambda stock: stock.sum() + np.arange(max_order + 1) <= max_position,
    )

    def tuned_rule(caps: range) -> Rule:
        levels = range(max_position + 1)
        tune = functools.partial(_tune, probabilities, penalty, lead_time, levels, caps)
        best = functools.cache(tune)

        def rule(stock: Array) -> Array:
            level, cap = best()
            return jnp.clip(level - stock.sum(), 0, cap)

        return rule

    baselines = {
        "base-stock": tuned_rule(range(max_order, max_order + 1)),
        "capped base-stock": tuned_rule(range(max_order + 1)),
    }
    costs = next((x for key, x in _BEST_COSTS.items() if key == (demand, penalty)), {})
    if lead_time not in costs:
        return Problem(model, baselines)
    source = "the best in the log of Temizöz and others (2025), over 1,000 runs of 5,000 periods"
    if lead_time <= _LONGEST_SOLVED:
        source = "the optimum, from Zipkin (2008)"
    elif (demand, penalty, lead_time) == ("poisson", 4, 6):
        source = "from the unreviewed repository NimaMan/invman"
    return Problem(model, baselines, -costs[lead_time], source)


def _tune(
    probabilities: np.ndarray, penalty: float, lead_time: int, levels: range, caps: range
) -> tuple[int, int]:
    """The level and the cap of the least cost, with all candidates meeting the same demands."""
    random = np.random.default_rng(0)
    candidates = np.array([(level, cap) for level in levels for cap in caps], np.int32)
    for chains, periods in _TUNING_ROUNDS:
        level, cap = candidates.T[:, :, None]
        on_hand, position, cost = np.zeros((3, len(candidates), chains), np.int32)
        orders = np.zeros((lead_time, *on_hand.shape), np.int32)  # by period of arrival, in a ring
        demands = random.choice(len(probabilities), (periods, chains), p=probabilities)
        for period, demand in enumerate(demands):
            on_hand = on_hand + orders[period % lead_time]
            orders[period % lead_time] = np.clip(level - position, 0, cap)
            sold = np.minimum(on_hand, demand)
            on_hand, position = on_hand - sold, position + orders[period % lead_time] - sold
            cost = cost + (period >= _WARM_UP) * (on_hand + penalty * (demand - sold))
        candidates = candidates[np.argsort(cost.sum(axis=1), kind="stable")[:_FINALISTS]]
    return int(candidates[0, 0]), int(candidates[0, 1])
