"""Gradients in the parameters of discrete draws, and the warning where one would be missed."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj

pytestmark = pytest.mark.filterwarnings("error:the gradient misses")

KEY, ROOM, ARRIVAL = jax.random.key(0), 20, 0.6
GAIN_GRADIENT, CRITIC_GRADIENT = 3.735, 14.285  # of the exact model, in the service rate at 1


def step(key, jobs, action, service, told=True):
    u, total = jax.random.uniform(key, (2,)), ARRIVAL + service * (jobs > 0)
    time, comes = -jnp.log1p(-u[0]) / total, u[1] * total < ARRIVAL
    log_probability = jnp.log(jnp.where(comes, ARRIVAL, service) / total) if told else None
    outcome = sj.Outcome(-jobs * time, time, rate=-jobs, log_probability=log_probability)
    return jnp.minimum(jobs + jnp.where(comes, 1, -1), ROOM - 1), outcome


def events(jobs, action, service):
    following = jnp.minimum(jobs + jnp.array([1, -1]), ROOM - 1)
    rates = jnp.array([ARRIVAL, service * (jobs > 0)])
    return sj.Events(following, rates, reward_rate=-jobs, info={"jobs": jobs})


def empty(key, service):
    return 0


def queue(service, **form):
    return sj.process(init=empty, num_actions=1, params=service, **form or {"events": events})


stepping = functools.partial(queue, step=step, num_states=ROOM)
silent = functools.partial(queue, step=functools.partial(step, told=False), num_states=ROOM)


def idle(state):
    return 0


@pytest.mark.optimised
@pytest.mark.parametrize("make", [queue, stepping])
def test_a_gain_in_its_service_rate(make):
    gradient = jax.jacfwd(lambda x: sj.evaluate(KEY, make(x), idle).gain)(1.0)
    assert gradient == pytest.approx(GAIN_GRADIENT, rel=0.05)


@pytest.mark.optimised
def test_a_critic_in_its_service_rate_and_a_cost_that_runs_during_a_step():
    def critic(service, rate):
        return sj.train(KEY, stepping(service), sj.sm_dcac(rate), steps=500_000).critic

    assert jax.jacfwd(critic)(1.0, 0.1)[0] == pytest.approx(CRITIC_GRADIENT, rel=0.1)
    assert critic(1.0, 0.5)[:3] == pytest.approx([-1.04, -1.90, -3.25], rel=0.03)


def test_revenue_in_a_price_over_episodes_and_in_a_policys_probabilities():
    def revenue(price, open_):
        def sell(day, action):
            probability = jnp.exp(-price) * action
            sold = jnp.array([1, 0])
            return sj.Events(
                day + 1, None, [probability, 1 - probability], reward=price * sold, done=day == 4
            )

        shop = sj.process(init=lambda key: 0, events=sell, num_actions=2, max_episode_steps=5)
        return sj.evaluate(
            KEY, shop, lambda day: jnp.array([1 - open_, open_]), episodes=40_000
        ).mean

    gradients = jax.grad(revenue, (0, 1))(2.0, 0.5)
    assert gradients == pytest.approx(5 * np.exp(-2) * np.array([-0.5, 2]), rel=0.06)


def test_a_missed_draw_is_never_silent():
    def gain(service):
        return sj.evaluate(KEY, silent(service), idle, steps=100).gain

    def critic(service):
        return sj.train(KEY, silent(service), sj.sm_disc(0.1), steps=100).critic[0]

    def sales(mean):
        def sell(key, state, action):
            return state, jax.random.poisson(key, mean), 1.0

        return sj.evaluate(KEY, sj.process(init=lambda key: 0, step=sell, num_actions=1), idle).gain

    for function in (gain, jax.jit(gain), critic, sales):
        with pytest.warns(RuntimeWarning, match="misses a discrete draw.* in step"):
            jax.eval_shape(jax.grad(function), 1.0)
    jax.eval_shape(jax.vmap(gain), jnp.ones(2))


def test_a_number_that_changes_no_probability_gets_no_warning():
    def pay(key, state, action, numbers):
        return state, numbers["fare"] * jax.random.bernoulli(key, numbers["probability"]), 1.0

    def gain(fare, probability):
        numbers = {"fare": fare, "probability": probability}
        shop = sj.process(init=empty, step=pay, num_actions=1, params=numbers)
        return sj.evaluate(KEY, shop, idle, steps=100_000).gain

    assert jax.jit(jax.grad(gain))(2.0, 0.3) == pytest.approx(0.3, abs=0.005)


def test_a_learner_that_does_not_weigh_its_errors_is_told_so():
    class Mean(sj.Learner):
        def init(self, key, process):
            return jnp.zeros(())

        def act(self, state, observation, key):
            return 0

        def update(self, state, transition):
            return state + 0.01 * (transition.outcome.reward - state)

        def policy(self, state, process):
            return idle

    with pytest.warns(RuntimeWarning, match="outcome.weighed"):
        jax.eval_shape(jax.grad(lambda x: sj.train(KEY, stepping(x), Mean()).state.learner), 1.0)


def test_entries_of_info_are_means_over_steps():
    shares = sj.evaluate_exact(queue(1.0), idle).stationary
    found = sj.evaluate(KEY, queue(1.0), idle, steps=300_000).statistics["jobs"]
    assert found == pytest.approx(shares @ np.arange(ROOM), rel=0.03)


def test_a_queue_that_grows_for_ever_gets_a_warning():
    def growing(jobs, action):
        return sj.Events(jobs + jnp.array([1, -1]), [1.1, 1.0 * (jobs > 0)], reward_rate=-jobs)

    unstable = sj.process(init=lambda key: 0, events=growing, num_actions=1)
    with pytest.warns(RuntimeWarning, match="the gain drifts"):
        sj.evaluate(KEY, unstable, idle, steps=100_000)
