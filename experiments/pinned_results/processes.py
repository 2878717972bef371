"""Small processes of every kind that the library takes."""

from __future__ import annotations  # an older checkout may lack a name that they use

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj

P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]
R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
T = [[[1, 5], [2, 1]], [[3, 7], [1, 2]]]


def two_states() -> sj.FiniteSMDP:
    return sj.finite_smdp(P, R, T)


def random_model(
    states: int,
    ends: bool = False,
    sojourn: Literal["fixed", "exponential"] = "fixed",
    reward_rate: np.ndarray | None = None,
) -> sj.FiniteSMDP:
    rng = np.random.default_rng(states)
    weights = rng.random((3, states, states)) ** 8
    rewards, times = rng.normal(size=(states, 3)), rng.uniform(0.5, 2, (states, 3))
    transitions = weights / weights.sum(-1, keepdims=True)
    terminal = np.arange(states) == states - 1 if ends else None
    return sj.finite_smdp(
        transitions, rewards, times, terminal=terminal, sojourn=sojourn, reward_rate=reward_rate
    )


def repair_shop() -> sj.Process:
    def step(key: jax.Array, jobs: jax.Array, action: jax.Array) -> tuple[object, ...]:
        time_key, event_key = jax.random.split(key)
        service = jnp.array([0.0, 1.0, 2.5])[action]
        time = jax.random.exponential(time_key) / (1.2 + service)
        served = jax.random.bernoulli(event_key, service / (1.2 + service))
        reward = 10.0 * served - time * (0.5 * jobs + 9.0 * (action == 2))
        outcome = sj.Outcome(reward, time, info={"jobs": 1.0 * jobs})
        return jnp.clip(jobs + jnp.where(served, -1, 1), 0, 5), outcome

    def allowed(jobs: jax.Array) -> jax.Array:
        return jnp.array([jobs == 0, jobs > 0, jobs > 0])

    return sj.process(init=lambda key: 0, step=step, num_actions=3, num_states=6, allowed=allowed)


def corridor() -> sj.Process:
    def step(key: jax.Array, cell: jax.Array, action: jax.Array) -> tuple[object, ...]:
        cell = jnp.clip(cell + jnp.where(jax.random.bernoulli(key, 0.9), 2 * action - 1, 0), 0, 5)
        return cell, -1.0, 1.0, cell == 5

    return sj.process(
        init=lambda key: 0, step=step, num_actions=2, num_states=6, max_episode_steps=30
    )


def regulator() -> sj.Process:
    def step(key: jax.Array, x: jax.Array, push: jax.Array) -> tuple[object, ...]:
        return 0.8 * x + push + 0.1 * jax.random.normal(key, (2,)), -(x @ x + push @ push), 1.0

    bounds = -jnp.ones(2), jnp.ones(2)
    return sj.process(init=lambda key: jnp.ones(2), step=step, action_bounds=bounds)


def queue(speed: float | jax.Array = 2.0) -> sj.Process:
    def events(jobs: jax.Array, fast: jax.Array, speed: jax.Array) -> sj.Events:
        rates = jnp.array([0.8 * (jobs < 12), jnp.where(fast, speed, 0.7) * (jobs > 0)])
        return sj.Events(jobs + jnp.array([1, -1]), rate=rates, reward_rate=-jobs - 6.0 * fast)

    return sj.process(init=lambda key, speed: 0, events=events, num_actions=2, params=speed)


def tandem() -> sj.Process:
    def events(jobs: jax.Array, fast: jax.Array) -> sj.Events:
        can_serve = jnp.array([(jobs[0] > 0) & (jobs[1] < 5), jobs[1] > 0])
        rates = jnp.append(0.6 * (jobs[0] < 5), (0.7 + fast) * can_serve)
        moves = jnp.array([[1, 0], [-1, 1], [0, -1]])
        return sj.Events(jobs + moves, rate=rates, reward_rate=-jobs.sum() - 2.0 * fast.sum())

    return sj.process(init=lambda key: jnp.zeros(2, int), events=events, num_actions=(2, 2))


def clearance_sale() -> sj.Process:
    def events(state: jax.Array, price: jax.Array) -> sj.Events:
        sells = jnp.array([0.7, 0.4, 0.2])[price]
        after = state - jnp.array([[1, 1], [0, 1]])  # stock, periods
        return sj.Events(
            after,
            probability=jnp.array([sells, 1 - sells]),
            reward=jnp.array([1.0 + price, 0.0]),
            done=(after == 0).any(axis=1),
        )

    return sj.process(init=lambda key: jnp.array([3, 8]), events=events, num_actions=3)


def long_queue() -> sj.Process:
    from scipy import sparse

    def moves(service: float) -> object:
        steps = sparse.diags_array([service, 0.3], offsets=[-1, 1], shape=(3000, 3000))
        return steps + sparse.diags_array(1 - steps.sum(axis=1))

    return sj.finite_smdp([moves(0.25), moves(0.6)], -0.1 * np.arange(3000)[:, None] - [0, 2])


def sparse_random_model() -> sj.Process:
    from scipy import sparse

    rng, states = np.random.default_rng(0), 6000
    rows = np.repeat(np.arange(states), 5)

    def moves() -> object:
        entries = np.full(len(rows), 0.2), (rows, rng.integers(states, size=len(rows)))
        return sparse.csr_array(entries, shape=(states, states))

    return sj.finite_smdp([moves(), moves()], rng.normal(size=(states, 2)))


def two_closed_classes() -> sj.Process:
    stay, leave = np.eye(3), [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    return sj.finite_smdp([stay, leave], [[1, 0], [3, 2], [0, 0.5]])


def toy_text(name: str) -> sj.Process:
    import gymnasium

    return sj.from_gymnasium(gymnasium.make(name))
