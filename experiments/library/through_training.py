"""Slopes of a trained critic in a reward and in the discount rate, beside the exact ones."""

import resource
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.library.problems import section_4_2
from experiments.markdown import print_table, run_sections

POINT = np.array([1.0, 0.1])  # a factor on the rewards, and the discount rate


def model(factor: Any) -> Any:
    arrays = section_4_2()
    return sj.finite_smdp(arrays["P"], factor * arrays["R"])


def slopes() -> None:
    def exact(point: np.ndarray) -> float:
        return sj.solve_exact(model(point[0]), point[1]).values[0]

    wanted = np.array([exact(POINT + h) - exact(POINT - h) for h in 1e-5 * np.eye(2)]) / 2e-5

    def row(make: Any, mode: Any) -> tuple[str, ...]:
        def value(point: jax.Array, key: jax.Array) -> jax.Array:
            critic = sj.train(key, model(point[0]), make(point[1]), steps=1_000_000).critic
            return critic(jnp.eye(2)[0]) if callable(critic) else critic[0]

        slope = jax.jit(mode(value))
        gaps = np.abs([slope(POINT, jax.random.key(seed)) / wanted - 1 for seed in range(3)])
        cells = (f"{np.median(gap):.1%} ({gap.max():.1%})" for gap in gaps.T)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        return f"`{make.__name__}`", mode.__name__, *cells, f"{peak:.2f}"

    cases = [(sj.sm_dcac, jax.grad), (sj.sm_disc, jax.grad), (sj.sm_disc, jax.jacfwd)]
    cases += [(sj.neural_ac, jax.jacfwd), (sj.neural_ac, jax.grad)]
    header = "Learner", "Mode", "In the rewards", "In the rate", "Peak GB so far"
    print_table(header, (row(*case) for case in cases))


if __name__ == "__main__":
    run_sections(__doc__, slopes)
