"""The undiscounted procedure of Gosavi (2007) in plain NumPy, with each misprint switchable.

`python -m experiments.revenue.paper misprints` tabulates it.
"""

from typing import NamedTuple

import numpy as np

from experiments.library.problems import section_4_2

THETA = 0.15


class SeedSummary(NamedTuple):
    optimal_share: float  # of the seeds that end with the optimal policy
    tau: float  # the median estimate of the mean transition time
    largest_value: float  # the median of the largest |J|


def undiscounted(steps: int, seeds: int = 1_000, misprint: str = "") -> SeedSummary:
    """Run the procedure on the problem of §4.2, for all seeds at once.

    `misprint` is "means", "psi", "steps", "theta" or "ascent".
    """
    problem, random = section_4_2(), np.random.default_rng(0)
    runs, state = np.arange(seeds), random.integers(0, 2, seeds)
    preferences, values = np.zeros((seeds, 2, 2)), np.zeros((seeds, 2))
    means = np.tile([[0.0], [0.0], [1e-3]], seeds)  # of the reward, its square and the time
    theta = THETA**2 if misprint == "theta" else THETA
    for k in range(1, steps + 1):
        critic_step, actor_step = np.log(k + 1) / (k + 1), 0.001 / (k + 1)
        if misprint == "steps":
            critic_step, actor_step = 1 / (k + 1), 0.001 * critic_step
        gap = np.diff(preferences[runs, state])[:, 0]
        action = (random.logistic(size=seeds) < gap).astype(int)
        next_state = (random.random(seeds) < problem["P"][action, state, 1]).astype(int)
        reward, time = (table[action, state, next_state] for table in (problem["R"], problem["T"]))

        mean_step = critic_step / (k + 1) if misprint == "means" else 1 / k
        means += mean_step * ([reward, reward**2, time] - means)
        rho, squared, tau = means
        psi = ((squared if misprint == "psi" else rho) - theta * (squared - rho**2)) / tau
        target = reward - theta * (reward - rho) ** 2 - psi * time + values[runs, next_state]
        # With one weight for each state, the weight update of §5 is this update of a table.
        error = target if misprint == "ascent" else target - values[runs, state]
        values[runs, state] += critic_step * error
        preferences[runs, state, action] += actor_step * (target - values[runs, state])
        state = next_state
    return SeedSummary(
        optimal_share=(preferences.argmax(-1) == [0, 1]).all(-1).mean(),
        tau=np.median(tau),
        largest_value=np.median(np.abs(values).max(-1)),
    )
