"""How near the learners come to exact optima, in any units, and over very long runs."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections
from experiments.problems import random_smdp, section_4_2, tijms, two_state

UNITS = ((1, 1), (1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3))  # of reward and of time


def shortfall(model: Any, policy: Any, rate: float | None) -> float:
    """As a share of the optimum: in gain or, with a discount, in the worst state's value."""
    best, found = sj.solve_exact(model, rate), sj.evaluate_exact(model, policy, rate)
    best, found = (best.values, found.values) if rate else (best.gain, found.gain)
    return float(np.max((best - found) / np.abs(best)))


def tables() -> None:
    def cell(problem: Any, make: Any) -> str:
        losses = []
        for seed in range(100):
            arrays, (money, time) = problem(seed), UNITS[seed % len(UNITS)]
            model = sj.finite_smdp(**arrays | {"R": arrays["R"] * money, "T": arrays["T"] * time})
            rate = None if make is sj.sm_ac2 else 0.01 / time
            run = sj.train(jax.random.key(seed), model, make(rate), steps=1_000_000)
            losses.append(shortfall(model, run.policy, rate))
        return f"{np.mean(np.array(losses) < 0.01):.0%} ({abs(max(losses)):.2%})"

    problems = {
        "Gosavi's two states": lambda seed: two_state(),
        "Tijms's maintenance": lambda seed: tijms(),
        "Random, 20 states": lambda seed: random_smdp(100 + seed),
    }
    print_table(
        ("Problem", "SM-DCAC", "SM-DISC", "SM-AC²"),
        (
            (name, *(cell(problem, make) for make in (sj.sm_dcac, sj.sm_disc, sj.sm_ac2)))
            for name, problem in problems.items()
        ),
    )


def mlp() -> None:
    def rows() -> Iterator[tuple[str, str]]:
        for name, arrays, theta in (
            ("§4.2, θ = 0", section_4_2(), 0.0),
            ("§4.2, θ = 0.15", section_4_2(), 0.15),
            ("Gosavi's two states", two_state(), 0.0),
            ("Tijms's maintenance", tijms(), 0.0),
        ):
            model, learner = sj.finite_smdp(**arrays), sj.neural_ac(theta=theta)
            best = sj.solve_exact(model, theta=theta).policy
            runs = (sj.train(jax.random.key(seed), model, learner) for seed in range(10))
            yield name, f"{sum((run.policy == best).all() for run in runs)} of 10"

    print_table(("Problem", "Seeds with the optimal policy"), rows())


def long_run() -> None:
    """One policy only, so that the true means are known."""
    arrays, policy = two_state(), np.array([0, 1])
    model = sj.finite_smdp(**arrays, allowed=np.eye(2, dtype=bool))
    weights = sj.evaluate_exact(model, policy).stationary[:, None] * arrays["P"][policy, [0, 1]]
    reward, time = (arrays[name][policy, [0, 1]] for name in "RT")
    run = sj.train(jax.random.key(0), model, sj.sm_ac2(0.0, preset="paper"), steps=10**8)
    steps, *sums = (each.total for each in run.state.learner.inner.tracked.averages)
    print_table(
        ("Mean", "After 10⁸ steps", "Exact"),
        [
            (name, f"{found / steps:.4f}", f"{(weights * values).sum():.4f}")
            for name, found, values in (
                ("ρ", sums[0], reward),
                ("ϱ", sums[1], reward**2),
                ("τ", sums[2], time),
            )
        ],
    )


if __name__ == "__main__":
    run_sections(__doc__, tables, mlp, long_run)
