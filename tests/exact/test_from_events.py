"""Exact answers from a process's events."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.exact.states import search
from smdp_jax.problems.queueing_networks import Network

KEY, ROOM = jax.random.key(0), 12


def queue(fast=2.0, room=ROOM, **more):
    def events(jobs, action, fast):
        rates = jnp.array([0.6 * (jobs < room - 1), jnp.where(action, fast, 0.7) * (jobs > 0)])
        following = jnp.where(rates > 0, jobs + jnp.array([1, -1]), -99)
        return sj.Events(following, rates, reward=jnp.array([1, 0]), reward_rate=-jobs - 3 * action)

    return sj.process(init=lambda key, fast: 0, events=events, num_actions=2, params=fast, **more)


def matrices(fast=2.0):
    jobs = np.arange(ROOM)
    up = 0.6 * np.eye(ROOM, k=1)
    rates = jnp.stack([up + x * np.eye(ROOM, k=-1) for x in (0.7, fast)])
    total, costs = rates.sum(axis=2), -jobs[:, None] - 3 * np.arange(2)
    model = rates / total[..., None], np.stack([up > 0] * 2), 1 / total.T
    return sj.finite_smdp(*model, reward_rate=costs, sojourn="exponential")


@pytest.mark.parametrize("goal", [{}, {"discount_rate": 0.2}, {"theta": 0.01}])
def test_events_give_what_their_matrices_do(goal):
    ours, theirs = (sj.solve_exact(x, **goal) for x in (queue(), matrices()))
    assert ours.states.tolist() == list(range(ROOM))
    assert ours.policy.tolist() == theirs.policy.tolist()
    np.testing.assert_allclose([*ours.values, ours.score], [*theirs.values, theirs.score], 1e-4)


def test_any_form_of_policy_is_valued_and_differentiated():
    probabilities = np.tile([0.3, 0.7], (ROOM, 1))
    for policy, table in [
        (lambda jobs: jobs > 2, np.arange(ROOM) > 2),
        (lambda jobs: jnp.array([0.3, 0.7]), probabilities),
        (probabilities, probabilities),
    ]:
        wanted = sj.evaluate_exact(matrices(), table).gain
        assert sj.evaluate_exact(queue(), policy).gain == pytest.approx(wanted, rel=1e-5)
    ours, theirs = (
        jax.grad(lambda x, make=make: sj.evaluate_exact(make(x), probabilities).gain)(2.0)
        for make in (queue, matrices)
    )
    assert float(ours) == pytest.approx(float(theirs), rel=1e-3)


def test_published_optima():
    best = sj.solve_exact(sj.problems.criss_cross("BL", room=9).process)
    assert -best.gain == pytest.approx(0.843, rel=0.003)
    assert round(-sj.solve_exact(sj.problems.lost_sales(4, 2).process).gain, 2) == 4.40


def test_vector_actions_and_a_solution_go_through_evaluate():
    numbers = [0.2, 0, 0, 0.2], [1, 2, 1, 2], [2, -1, -1, 1], [[0, 1], [2, 3]]
    model = Network(*map(np.array, numbers)).as_process(clocks=None, room=2)
    best = sj.solve_exact(model)
    assert best.policy.shape == (81, 2) and best.states.shape == (81, 4)
    assert sj.evaluate_exact(model, best.policy).gain == pytest.approx(best.gain)
    simulated = sj.evaluate(KEY, model, best.policy, steps=100_000)
    assert abs(simulated.gain - best.gain) < 4 * simulated.gain_stderr


def test_episodes_end_in_no_listed_state():
    def events(state, action):
        left = state["left"] - jnp.array([1, 0])
        probability = jnp.array([0.5, 0.25])[action]
        return sj.Events(
            {"left": left}, None, [probability, 1 - probability], reward=-1.0, done=left == 0
        )

    best = sj.solve_exact(sj.process(init=lambda key: {"left": 3}, events=events, num_actions=2))
    assert best.states["left"].tolist() == [1, 2, 3]
    assert best.values == pytest.approx([-2, -4, -6]) and not best.policy.any()


def test_a_long_queue_is_searched_in_strides(monkeypatch):
    monkeypatch.setattr(search, "MAX_ROUNDS", 200)
    assert len(sj.solve_exact(queue(room=5_000)).states) == 5_000
    with pytest.raises(sj.InputError, match=r"too many states.*got to state \d+"):
        sj.solve_exact(queue(room=np.inf))


@pytest.mark.parametrize(
    ("kind", "faulty", "message"),
    [
        ("probability", [0.5, 0.4], r"events from state \[2, 4\].* do not sum to 1"),
        ("rate", [1.0, -0.1], r"from state \[2, 4\].* is negative"),
        ("rate", [0.0, 0.0], r"nothing can happen in state \[2, 4\]"),
    ],
)
def test_a_faulty_state_is_named(kind, faulty, message):
    def events(state, action):
        weights = jnp.where(state[0] == 2, jnp.array(faulty), 0.5)
        return sj.Events(jnp.array([state + jnp.array([1, 2]), 0 * state]), **{kind: weights})

    model = sj.process(init=lambda key: jnp.zeros(2, int), events=events, num_actions=1)
    with pytest.raises(sj.InputError, match=message):
        sj.solve_exact(model)
    with pytest.raises(sj.RunError, match=message):
        sj.evaluate(KEY, model, lambda state: 0, steps=100)
