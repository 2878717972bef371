"""Exact answers under `jit`, `vmap` and `grad` in the numbers of a process, and random starts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.exact.states import start


def events(jobs, action, params):
    service, room = params
    rates = jnp.array([0.6 * (jobs < room), service * (jobs > 0)])
    return sj.Events(jobs + np.array([1, -1]), rates, reward_rate=-jobs, info_rate={"jobs": jobs})


def empty(key, params):
    return 0


def first(jobs):
    return 0


def mean_jobs(service, room=5):
    weights = (0.6 / service) ** jnp.arange(room + 1)
    return weights @ jnp.arange(room + 1.0) / weights.sum()


def test_a_process_that_closes_over_its_rate_has_two_derivatives():
    def average(service):
        queue = sj.process(
            init=lambda key: 0, events=lambda *x: events(*x, (service, 5)), num_actions=1
        )
        return sj.evaluate_exact(queue, first).averages["jobs"]

    def derivatives(function):
        both = jax.vmap(lambda x: jax.jvp(jax.value_and_grad(function), (x,), (1.0,)))
        return jax.tree.leaves(jax.jit(both)(jnp.array([1.0, 0.7])))

    np.testing.assert_allclose(derivatives(average), derivatives(mean_jobs), rtol=1e-4)


def test_states_that_depend_on_traced_numbers_are_listed_once_and_then_checked():
    def gain(room):
        queue = sj.process(init=empty, events=events, num_actions=1, params=(1.0, room))
        return sj.evaluate_exact(queue, first).gain

    for rooms, cause in (([3, 5], "a traced int32"), ([3.0, 5.0], "on its traced numbers")):
        with pytest.raises(sj.InputError, match=f"{cause}.* outside the transform"):
            jax.vmap(gain)(jnp.array(rooms))
    gain(6)
    with pytest.warns(RuntimeWarning, match="states that were not listed"):
        gains = np.asarray(jax.jit(jax.vmap(gain))(jnp.array([3, 6, 7])))
        jax.effects_barrier()
    np.testing.assert_allclose(gains, [-mean_jobs(1.0, 3), -mean_jobs(1.0, 6), np.nan], 1e-5)


def test_a_random_start_says_that_it_is_an_estimate(monkeypatch):
    def prize(state, action):
        return sj.Events(state[None], probability=jnp.ones(1), reward=1e3 * state, done=True)

    monkeypatch.setattr(start, "_EPISODIC_BATCHES", 8)
    lottery = sj.process(
        init=lambda key: jax.random.bernoulli(key, 0.01).astype(int), events=prize, num_actions=1
    )
    with pytest.warns(sj.InputWarning, match=r"estimated from 131,072 draws.* ± 0\.2\d"):
        best = sj.solve_exact(lottery)
    assert abs(best.gain - 10) < 4 * 0.275 and best.values.tolist() == [0, 1e3]
