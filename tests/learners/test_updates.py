"""Each update against one worked by hand."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import smdp_jax as sj
from experiments.library.problems import section_4_2
from smdp_jax.core.networks import RunningMoments
from smdp_jax.learners.objectives import CompensatedSum, ObjectiveState, RunningMeans
from smdp_jax.learners.recipes import ProcessTraits

MODEL = sj.finite_smdp(**section_4_2())
STEP = sj.Transition(MODEL.observe(0), 1, sj.Outcome(6.0, 3.0), MODEL.observe(1))
# After one earlier step that paid 2 in time 1, this one pays 6 in time 3: ρ = 4, ϱ = 20, τ = 2.
EARLIER = RunningMeans(*(CompensatedSum(total, 0.0) for total in (1.0, 2.0, 4.0, 1.0)))
DISCOUNT = math.exp(-0.1 * 3)


def updated(learner, transition=STEP, gain=None, **tables):
    """The state of the bare rule, after its second step."""
    rule = learner.rule(ProcessTraits(1.0, ends=False))
    rule = getattr(rule, "inner", rule)
    tables = {name: jnp.array(table, float) for name, table in tables.items()}
    state = rule.init(jax.random.key(0), MODEL)
    state = state._replace(k=jnp.int32(1), tracked=ObjectiveState(EARLIER, gain), **tables)
    return jax.jit(rule.update)(state, transition)


@pytest.mark.parametrize(
    ("learner", "target"),
    [
        (sj.sm_dcac(0.1, preset="paper"), 6 + DISCOUNT * 10),
        (sj.sm_dcac(0.1, theta=0.5, preset="paper"), 6 - 0.5 * (6 - 4) ** 2 + DISCOUNT * 10),
        (sj.sm_dcac(0.1, theta=0.5, method=2, preset="paper"), 6 - 0 + DISCOUNT * 10),
        (sj.sm_ac2(preset="paper"), 6 - 2 * 3 + 10),
        (sj.sm_ac2(0.5, preset="paper"), 6 - 2 - (4 - 0.5 * (20 - 16)) / 2 * 3 + 10),
    ],
)
def test_the_papers_actor_critic(learner, target):
    value = 1 + math.log(3) / 3 * (target - 1)
    state = updated(learner, Q=[[0.2, 0.003], [0, 0]], J=[1, 10])
    np.testing.assert_allclose(state.J, [value, 10], rtol=1e-5)
    preference = 0.003 + 0.001 / 3 * (target - value)
    np.testing.assert_allclose(state.Q, [[0.2, preference], [0, 0]], rtol=1e-5)


def test_preferences_are_clipped():
    learner = sj.sm_dcac(0.1, preset="paper", actor_step=100, q0=0.5)
    assert updated(learner, J=[1, 10]).Q[0, 1] == 0.5


@pytest.mark.parametrize(
    ("outcome", "target"),
    [
        (sj.Outcome(6.0, 3.0, done=True), 6),
        (sj.Outcome(6.0, 3.0, truncated=True), 6 + DISCOUNT * 10),
        (sj.Outcome(6.0, 3.0, rate=1.5), 1.5 + 1.5 * (1 - DISCOUNT) / 0.1 + DISCOUNT * 10),
    ],
)
def test_an_end_a_time_limit_and_a_reward_rate(outcome, target):
    state = updated(sj.sm_dcac(0.1, preset="paper"), STEP._replace(outcome=outcome), J=[0, 10])
    assert state.J[0] == pytest.approx(math.log(3) / 3 * target, rel=1e-5)


@pytest.mark.parametrize("greedy", [True, False])
def test_the_default_critic_learns_from_the_best_action_alone(greedy):
    other, memories = 0.2 if greedy else 0.9, {"actor_memory": [[3, 9], [0, 0]]}
    tables = {"Q": [[other, 0.5], [0, 0]], "J": [1, 10], "critic_memory": [4, 0]}
    state = updated(sj.sm_dcac(0.1), gain=2.0, **tables, **memories)
    target = 6 - 2 * (1 - DISCOUNT) / 0.1 + DISCOUNT * 10
    value = 1 + greedy * 2**-0.6 * (target - 1)
    squared = 9 + 4**-0.5 * ((target - value) ** 2 - 9)
    preference = 0.5 + 0.3 * 4**-0.3 * (target - value) / math.sqrt(squared)
    gain = 2 + greedy * 5 / 7 * (target - 1) / 2
    actual = state.J[0], state.Q[0, 1], state.critic_memory[0], state.tracked.gain
    np.testing.assert_allclose(actual, [value, preference, 4 + greedy, gain], rtol=1e-5)


@pytest.mark.parametrize(
    ("preset", "memory", "step_size", "target"),
    [
        ("paper", {}, math.log(3) / 3, 6 + DISCOUNT * 8),
        (
            "default",
            {"critic_memory": [[7, 4], [0, 0]], "gain": 2.0},
            3**-0.6,
            6 - 2 * (1 - DISCOUNT) / 0.1 + DISCOUNT * 8,
        ),
    ],
)
def test_q_learning(preset, memory, step_size, target):
    state = updated(sj.sm_disc(0.1, preset=preset), Q=[[1, 2], [8, 5]], **memory)
    np.testing.assert_allclose(state.Q[0], [1, 2 + step_size * (target - 2)], rtol=1e-5)


def test_the_single_sample_neural_update():
    learner = sj.neural_ac(0.1, preset="paper", hidden=(), optimizer=optax.sgd(0.01))
    rule = learner.rule(ProcessTraits(None, ends=False))
    update, state = jax.jit(rule.update), rule.init(jax.random.key(0), MODEL)
    # Over many steps each state was met as often, so state 0 is the input (1, −1).
    moments = RunningMoments(1e9, jnp.full(2, 0.5), jnp.full(2, 0.25))
    state = state._replace(architecture=dataclasses.replace(state.architecture, moments=moments))
    state, x = (
        update(state._replace(tracked=ObjectiveState(EARLIER)), STEP),
        1 / math.sqrt(1 + 1 / 25),
    )
    # All weights start at 0, and the first w sets the unit of reward, so the error is its sign.
    assert state.scale == pytest.approx(6 - 2 * (1 - DISCOUNT) / 0.1, rel=1e-5)
    (actor,), (critic,) = state.weights
    np.testing.assert_allclose(critic["weights"], [[0.01 * x], [-0.01 * x]], rtol=1e-5)
    np.testing.assert_allclose(actor["weights"], [[0, 0.01 * x], [0, -0.01 * x]], atol=1e-7)

    again = update(state._replace(tracked=ObjectiveState(EARLIER)), STEP)
    error = 1 + DISCOUNT * 0.01 * (1 - 2 * x**2) - 0.01 * (1 + 2 * x**2)
    np.testing.assert_allclose(again.weights.critic[0]["bias"], [0.01 + 0.01 * error], rtol=1e-5)


def test_running_means_outlast_single_precision():
    long_run = RunningMeans(
        *(CompensatedSum(jnp.float32(mean * 2**25), 0.0) for mean in (1, 3, 9, 2))
    )
    more = jax.lax.fori_loop(0, 2**20, lambda _, sums: sums.add(sj.Outcome(0.7, 0.1)), long_run)
    assert more.steps.total == 2**25 + 2**20
    assert more.reward == pytest.approx((32 * 3 + 0.7) / 33, rel=1e-6)
    assert more.gain == pytest.approx((32 * 3 + 0.7) / (32 * 2 + 0.1), rel=1e-6)


def test_a_better_action_passes_the_best_so_far_at_the_limit():
    learner, tables = (
        sj.sm_dcac(0.1, actor_step=100),
        {"J": [0, 10], "gain": 0.0, "critic_memory": [4, 0]},
    )
    assert updated(learner, Q=[[0, 0.5], [0, 0]], **tables).Q[0, 1] == 1
    assert updated(learner, Q=[[1, 0.5], [0, 0]], **tables).Q[0, 1] == 2
