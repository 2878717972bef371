"""The paper's undiscounted procedure in plain NumPy, with each misprint switchable."""

import numpy as np

from experiments.library.problems import section_4_2

THETA = 0.15


def undiscounted(steps: int, seeds: int = 1_000, misprint: str = "") -> dict[str, float]:
    """On §4.2, the share of seeds that hold the optimum, and the median τ and largest |J|.

    `misprint` is "means", "psi", "steps", "theta" or "ascent".
    """
    problem, random = section_4_2(), np.random.default_rng(0)
    runs, state = np.arange(seeds), random.integers(0, 2, seeds)
    preferences, values = np.zeros((seeds, 2, 2)), np.zeros((seeds, 2))
    means = np.tile([[0.0], [0.0], [1e-3]], seeds)
    theta = THETA**2 if misprint == "theta" else THETA
    for k in range(1, steps + 1):
        critic_step, actor_step = np.log(k + 1) / (k + 1), 0.001 / (k + 1)
        if misprint == "steps":
            critic_step, actor_step = 1 / (k + 1), 0.001 * critic_step
        gap = np.diff(preferences[runs, state])[:, 0]
        action = (random.logistic(size=seeds) < gap).astype(int)
        following = (random.random(seeds) < problem["P"][action, state, 1]).astype(int)
        reward, time = (problem[name][action, state, following] for name in "RT")

        share = critic_step / (k + 1) if misprint == "means" else 1 / k
        means += share * ([reward, reward**2, time] - means)
        rho, squared, tau = means
        psi = ((squared if misprint == "psi" else rho) - theta * (squared - rho**2)) / tau
        target = reward - theta * (reward - rho) ** 2 - psi * time + values[runs, following]
        # With one weight for each state, the weight update of §5 is this update of a table.
        error = target if misprint == "ascent" else target - values[runs, state]
        values[runs, state] += critic_step * error
        preferences[runs, state, action] += actor_step * (target - values[runs, state])
        state = following
    return {
        "share": (preferences.argmax(-1) == [0, 1]).all(-1).mean(),
        "tau": np.median(tau),
        "value": np.median(np.abs(values).max(-1)),
    }
