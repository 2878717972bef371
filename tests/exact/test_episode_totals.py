import itertools
import warnings

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv, TaxiEnv
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import random_smdp

WAIT_OR_GO = [[[1, 0], [0, 1]], [[0, 1], [0, 1]]]


@pytest.mark.parametrize("terminal", [[False, True], None])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize(("prize", "goes"), [(5, True), (0, True), (-5, False)])
def test_waiting_for_nothing_wins_only_where_ending_costs(terminal, order, prize, goes):
    R = np.array([[0, prize], [0, 0]])[:, order]
    best = sj.solve_exact(sj.finite_smdp(np.array(WAIT_OR_GO)[order], R, terminal=terminal))
    assert order[best.policy[0]] == goes
    assert best.values == pytest.approx([max(prize, 0), 0])


def test_a_prize_on_the_way_breaks_a_tie_at_any_gain():
    best = sj.solve_exact(sj.finite_smdp(WAIT_OR_GO, [[2, 7], [2, 2]]))
    assert (best.policy[0], best.gain, best.values[0]) == pytest.approx((1, 2, 5))


def test_of_tied_policies_the_quickest_is_taken():
    # Every state leads surely to the prize: by one step at a time, or by two.
    P = [np.eye(9)[np.minimum(np.arange(9) + stride, 8)] for stride in (0, 1, 2)]
    R = np.zeros((3, 9, 9))
    R[..., 8] = 1
    best = sj.solve_exact(sj.finite_smdp(P, R, terminal=np.arange(9) == 8))
    assert list(best.policy[0:8:2]) == [2] * 4
    assert best.values == pytest.approx([1] * 8 + [0])


def test_an_unbounded_total_is_named():
    ends = {"terminal": [False, True]}
    with pytest.raises(sj.InputError, match=r"unbounded.*action 0 in state 0.* earn 0.5 per"):
        sj.solve_exact(sj.finite_smdp(WAIT_OR_GO, [[1, 5], [0, 0]], 2, **ends))
    with pytest.raises(sj.InputError, match="from state 0 is unbounded below"):
        sj.solve_exact(sj.finite_smdp(WAIT_OR_GO[:1], -1, **ends))
    with pytest.raises(sj.InputError, match="theta needs a model with no terminal"):
        sj.solve_exact(sj.finite_smdp(WAIT_OR_GO, -1, **ends), theta=0.1)
    with pytest.warns(sj.InputWarning, match="may never end from state 0"):
        waiting = sj.evaluate_exact(sj.finite_smdp(WAIT_OR_GO, -1, **ends), [0, 0])
    assert (list(waiting.values), waiting.gain) == ([-np.inf, 0], -1)


def test_a_trap_that_no_start_needs_is_avoided():
    P = np.eye(3)[[[1, 1, 2], [2, 1, 2]]]
    model = sj.finite_smdp(P, [[9, 1], [-1, -1], [0, 0]], start=[1, 0, 0], terminal=[0, 0, 1])
    best = sj.solve_exact(model)
    assert (best.policy[0], list(best.values)) == (1, [1, -np.inf, 0])


def test_a_fair_gamble_can_go_on_for_ever():
    P, R = np.zeros((2, 1, 4, 4))
    P[0, :3, :3], R[0, :3, :3] = [0.1, 0.2, 0.7], [3, 2, -1]
    best = sj.solve_exact(sj.finite_smdp(P, R, terminal=[0, 0, 0, 1]))
    assert not best.values.any()


def thin_problem(seed):
    """Few successors and many rewards of 0, so that waits, traps and ties are common."""
    random = np.random.default_rng(seed)
    states, actions = random.integers(2, 6), random.integers(1, 4)
    shape = (actions, states, states)
    P = (random.random(shape) < random.choice([0, 0.2])) * 1.0
    P += np.eye(states)[random.integers(states, size=shape[:2])]
    P[:, -1] = np.eye(states)[-1]
    P /= P.sum(axis=2, keepdims=True)
    R = -random.integers(3, size=(states, actions)) * (random.random((states, actions)) < 0.5)
    R = R + random.integers(4, size=R.shape) * (P[..., -1].T > 0)
    R[-1] = 0
    return P, R


def test_totals_against_every_policy():
    solved = 0
    for seed in range(50):
        P, R = thin_problem(seed)
        states = np.arange(len(R))
        totals, endings = {}, {}
        for policy in itertools.product(range(len(P)), repeat=len(R)):
            chain, total = P[policy, states], R[states, policy] * 1.0
            for _ in range(20):  # a million steps, by doubling
                chain, total = chain @ chain, total + chain @ total
            totals[policy], endings[policy] = total, chain[:, -1]
        highest = np.max(list(totals.values()), axis=0)
        model = sj.finite_smdp(P, R, terminal=states == states[-1])
        if highest.min() < -1000:
            with pytest.raises(sj.InputError, match="unbounded"):
                sj.solve_exact(model)
            continue
        tied = [endings[p] for p in totals if np.allclose(totals[p], highest)]
        for best in (sj.solve_exact(model), sj.solve_exact(sj.finite_smdp(P, R))):
            np.testing.assert_allclose(best.values, highest, atol=1e-9)
            np.testing.assert_allclose(endings[tuple(best.policy)], np.max(tied, axis=0), atol=1e-9)
        solved += 1
    assert solved > 25


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (TaxiEnv, 7.93),
        (CliffWalkingEnv, -13),
        (lambda: gymnasium.make("FrozenLake-v1"), 14 / 17),
        (lambda: gymnasium.make("FrozenLake8x8-v1"), 1),
    ],
)
def test_toy_text_optima(make, expected):
    model = sj.from_gymnasium(make())
    assert model.start @ sj.solve_exact(model).values == pytest.approx(expected, rel=1e-10)


def test_a_long_walk_to_either_end():
    size = 20_001
    walk = sparse.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size))
    states = np.arange(size)
    model = sj.finite_smdp([walk, sparse.eye_array(size)], -1, terminal=states % (size - 1) == 0)
    np.testing.assert_allclose(sj.solve_exact(model).values, -states * states[::-1], rtol=1e-11)


def test_the_long_run_is_that_of_one_episode_after_another():
    problem, random = random_smdp(0, states=5, actions=2), np.random.default_rng(0)
    problem |= {"R": problem["R"][..., 0].T, "T": problem["T"][..., 0].T}
    start, policy = np.array([0.5, 0, 0.2, 0.3, 0]), random.dirichlet([1, 1], 5)
    episodes = sj.evaluate_exact(
        sj.finite_smdp(**problem, start=start, terminal=[0, 0, 0, 0, 1]), policy, theta=0.1
    )
    P = problem["P"][:, :4, :4] + problem["P"][:, :4, 4:] * start[:4]
    looped = sj.finite_smdp(P, problem["R"][:4], problem["T"][:4])
    expected = sj.evaluate_exact(looped, policy[:4], theta=0.1)
    np.testing.assert_allclose(episodes[:4], expected[:4], rtol=1e-12)
    np.testing.assert_allclose(episodes.stationary, [*expected.stationary, 0], rtol=1e-12)


@pytest.mark.parametrize("rate", [0.3, 1e-12])
def test_a_terminal_state_has_no_value_under_a_discount(rate):
    model = sj.finite_smdp([[[0.75, 0.25], [1, 0]]], [2, 50], 3, terminal=[False, True])
    expected = [2 / (1 - 0.75 * np.exp(-3 * rate)), 0]
    np.testing.assert_allclose(sj.solve_exact(model, rate).values, expected, rtol=1e-13)
    np.testing.assert_allclose(sj.evaluate_exact(model, [0, 0], rate).values, expected, rtol=1e-13)


def test_derivatives_agree_with_finite_differences():
    problem, random = random_smdp(0, states=4, actions=2), np.random.default_rng(0)
    point = [np.log(problem["P"]), problem["R"], problem["T"], *random.random((3, 4, 2))]
    direction = [random.normal(size=np.shape(x)) for x in point]

    def statistics(xp, moves, R, T, rates, preferences, starts):
        P, policy, start = (
            xp.exp(x) / xp.exp(x).sum(-1, keepdims=True) for x in (moves, preferences, starts[:, 0])
        )
        ends = {"start": start, "terminal": [0, 1, 0, 0]}
        model = sj.finite_smdp(P, R, T, reward_rate=rates, sojourn="exponential", **ends)
        return xp.hstack(sj.evaluate_exact(model, policy, theta=0.3)[:-1])

    above, below = (
        statistics(np, *(x + step * d for x, d in zip(point, direction, strict=True)))
        for step in (1e-6, -1e-6)
    )
    with jax.enable_x64(True):
        derivatives = jax.jit(lambda x, d: jax.jvp(lambda *x: statistics(jnp, *x), x, d)[1])(
            point, direction
        )
    np.testing.assert_allclose(derivatives, (above - below) / 2e-6, rtol=1e-6, atol=1e-7)


def test_a_discounted_value_moves_with_the_discount():
    ends = {"terminal": [False, True], "sojourn": "exponential"}
    model = sj.finite_smdp([[[0.75, 0.25], [0, 1]]], 0, 1, reward_rate=2, **ends)
    derivative = jax.jit(jax.grad(lambda rate: sj.solve_exact(model, rate).values[0]))(0.25)
    assert derivative == pytest.approx(-2 / (0.25 + 0.25) ** 2, rel=1e-5)  # of 2 / (γ + 0.25)


def test_totals_under_vmap_and_grad_with_a_wait_and_an_unbounded_case():
    def value(rewards):
        R = jnp.zeros((2, 2)).at[0].set(rewards)
        best = sj.solve_exact(sj.finite_smdp(WAIT_OR_GO, R, terminal=[False, True]))
        return best.values[0], best.converged

    cases = jnp.array([[0.0, 5], [0, -5], [1, 5]])
    with warnings.catch_warnings(action="error"):
        (values, converged), derivatives = jax.jit(
            jax.vmap(jax.value_and_grad(value, has_aux=True))
        )(cases)
    np.testing.assert_array_equal(values, [5, 0, np.nan])
    assert converged.tolist() == [True, True, False]
    np.testing.assert_array_equal(derivatives[:2, 1], [1, 0])
