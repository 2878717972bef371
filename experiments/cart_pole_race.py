"""Seconds until the median of 8 seeds under `vmap` earns 475 on CartPole. `performance` runs it.

    python -m experiments.cart_pole_race {neural_ac,rejax}

It tries ever longer runs from the start, and times the first that is long enough as a new user's
first call, compiling included. rejax needs a Python of its own, so each side imports its own.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

if TYPE_CHECKING:
    from smdp_jax.base.types import Numeric, PRNGKey, PyTree

GOAL, SEEDS = 475, 8
LENGTHS = [10_240 * n for n in (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 25, 32, 50)]


class Racer(NamedTuple):
    train: Callable[[PRNGKey, int], PyTree]  # for so many steps
    mean_return: Callable[[PyTree], Numeric]  # of what `train` gives


def ours() -> Racer:
    import smdp_jax as sj
    from experiments.library.control_problems import CartPole

    sj.configure_cpu()
    process = sj.from_gymnax(CartPole())

    def train(key: PRNGKey, steps: int) -> PyTree:
        return sj.train(key, process, sj.neural_ac(), steps=steps).policy

    def mean_return(policy: sj.Policy) -> Numeric:
        return sj.evaluate(jax.random.key(1), process, policy, episodes=128, steps=500).mean

    return Racer(train, mean_return)


def theirs() -> Racer:
    """PPO with the settings that rejax ships for CartPole, and without its own evaluations."""
    import rejax

    sizes = {"num_envs": 5, "num_steps": 100, "num_epochs": 5, "num_minibatches": 5}
    optimizer = {"learning_rate": 0.00075, "max_grad_norm": 0.5}
    ppo = rejax.PPO.create(
        env="CartPole-v1", agent_kwargs={"activation": "tanh"}, **sizes, **optimizer
    )

    @jax.jit
    def train(key: PRNGKey, steps: int) -> PyTree:
        first = ppo.init_state(key)
        return jax.lax.fori_loop(0, steps // 500, lambda _, old: ppo.train_iteration(old), first)

    def mean_return(state: PyTree) -> Numeric:
        return ppo.eval_callback(ppo, state, jax.random.PRNGKey(1))[1].mean()

    return Racer(train, mean_return)


def race(racer: Racer) -> None:
    keys, score = (
        jax.random.split(jax.random.PRNGKey(0), SEEDS),
        jax.jit(jax.vmap(racer.mean_return)),
    )

    def trained(steps: int) -> PyTree:
        return jax.block_until_ready(jax.vmap(lambda key: racer.train(key, steps))(keys))

    for steps in LENGTHS:
        returns = np.asarray(score(trained(steps)))
        if np.median(returns) >= GOAL:
            break
    jax.clear_caches()
    start = time.perf_counter()
    trained(steps)
    seconds = time.perf_counter() - start
    print(f"{seconds:.1f} {steps:,} {np.median(returns):.0f} {returns.min():.0f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    race({"neural_ac": ours, "rejax": theirs}[sys.argv[1]]())
