"""Seconds until the median of 8 seeds under `vmap` earns 475 on CartPole: `cart_pole_race.py WHO`.

Compiling counts, and evaluating does not. Each side trains in equal stages through one jitted
function. rejax needs a Python of its own, so neither side's imports are made for the other.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

GOAL, SEEDS, EPISODES, MOST_STAGES = 475, 8, 64, 50
Racer = tuple[Any, Callable[..., Any], Callable[..., Any], Callable[..., Any], int]


def ours() -> Racer:
    import smdp_jax as sj
    from experiments.control_problems import CartPole

    sj.configure_cpu()
    process, learner, steps = sj.from_gymnax(CartPole()), sj.neural_ac(), 10_240
    keys = jax.random.split(jax.random.key(0), SEEDS)

    def stage(key: Any, state: Any) -> Any:
        return sj.train(key, process, learner, steps=steps, state=state)

    def earned(run: Any) -> Any:
        return sj.evaluate(
            jax.random.key(1), process, run.policy, episodes=EPISODES, steps=500
        ).mean

    def begin() -> Any:
        return None

    return keys, begin, jax.vmap(stage), jax.jit(jax.vmap(earned)), steps


def theirs() -> Racer:
    """PPO with the settings that rejax ships for CartPole."""
    import rejax

    steps = 10_000
    sizes = {"num_envs": 5, "num_steps": 100, "num_epochs": 5, "num_minibatches": 5}
    ppo = rejax.PPO.create(
        env="CartPole-v1",
        agent_kwargs={"activation": "tanh"},
        learning_rate=0.00075,
        max_grad_norm=0.5,
        **sizes,
    )
    keys = jax.random.split(jax.random.PRNGKey(0), SEEDS)

    def stage(key: Any, state: Any) -> Any:
        return jax.lax.fori_loop(0, steps // 500, lambda _, old: ppo.train_iteration(old), state)

    def earned(state: Any) -> Any:
        return ppo.eval_callback(ppo, state, keys[0])[1].mean()

    def begin() -> Any:
        return jax.jit(jax.vmap(ppo.init_state))(keys)

    return keys, begin, jax.jit(jax.vmap(stage)), jax.jit(jax.vmap(earned)), steps


def race(keys: Any, begin: Any, stage: Any, earned: Any, steps: int) -> None:
    start = time.perf_counter()
    state, seconds = begin(), 0.0
    for number in range(1, MOST_STAGES + 1):
        result = jax.block_until_ready(stage(keys, state))
        seconds += time.perf_counter() - start
        returns = np.asarray(earned(result))
        if np.median(returns) >= GOAL or number == MOST_STAGES:
            print(f"{seconds:.1f} {number * steps:,} {np.median(returns):.0f} {returns.min():.0f}")
            return
        state, start = getattr(result, "state", result), time.perf_counter()


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    race(*{"neural_ac": ours, "rejax": theirs}[sys.argv[1]]())
