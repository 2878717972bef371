"""The solver that keeps no matrix, against the one that does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from smdp_jax.base import progress
from smdp_jax.exact import multigrid, policy_chain, process_solvers
from smdp_jax.exact.large import event_model, iteration
from smdp_jax.exact.states import limits, search
from smdp_jax.exact.states.hashes import HashSet
from smdp_jax.exact.states.index import NOT_LISTED, grid_index, hash_index

MOVES = np.array([[1, 0], [-1, 1], [0, -1], [0, 0]])


def line(room=14, leaving=None):
    """Two queues in a row. Action 1 costs more and serves faster, and action 2 turns jobs away."""

    def events(jobs, action):
        first = jnp.where(action == 1, 1.6, 0.9) * (jobs[0] > 0) * (jobs[1] < room)
        arrival = 0.9 * (jobs[0] < room) * (action != 2)
        rates = jnp.array([arrival, first, 1.0 * (jobs[1] > 0), leaving or 0.1])
        return sj.Events(
            jnp.where(rates[:, None] > 0, jobs + MOVES, -99),
            rates,
            reward=jnp.where(rates > 0, jnp.array([25.0, 0, 0, 0]), jnp.nan),
            reward_rate=-1.3 * jobs[0] - jobs[1] - 2 * (action == 1),
            done=None if leaving is None else jnp.arange(4) == 3,
            info_rate={"jobs": jobs.sum()},
        )

    return sj.process(init=lambda key: jnp.zeros(2, int), events=events, num_actions=3)


LINE, ENDING = line(), line(leaving=0.02)


@pytest.fixture
def both(monkeypatch):
    """Calls a function with matrices, and then with none to fall back on."""

    def call(function):
        small = function()
        with monkeypatch.context() as patch:
            patch.setattr(process_solvers, "MAX_SMALL_STATES", 0)
            patch.setattr(process_solvers, "matrices_fit", lambda listed: False)
            patch.setattr(process_solvers, "full_model", None)
            patch.setattr(multigrid, "_COARSEST_STATES", 10)
            patch.setattr(event_model, "_EVENTS_PER_BATCH", 800)
            large = function()
            repr(large)
        return small, large

    return call


def assert_same(small, large, names):
    for name in names:
        np.testing.assert_allclose(getattr(large, name), getattr(small, name), 1e-5, 1e-5, name)
    assert large.averages["jobs"] == pytest.approx(small.averages["jobs"], rel=1e-5)


@pytest.mark.parametrize(
    ("model", "goal"), [(LINE, {}), (LINE, {"discount_rate": 0.05}), (ENDING, {})]
)
def test_it_solves_as_the_matrices_do(both, model, goal):
    small, large = both(lambda: sj.solve_exact(model, **goal))
    assert len(set(small.policy)) == 3 and large.policy.tolist() == small.policy.tolist()
    assert_same(small, large, ["gain", "variance", "values"])
    assert 0 < large.error_bound < 1e-3 and 0 < small.error_bound < 1e-2


def test_it_evaluates_a_random_policy_with_no_room_for_multigrid(both, monkeypatch):
    monkeypatch.setattr(limits, "fits_with_multigrid", lambda *sizes: False)

    def policy(jobs):
        return jnp.where(jobs[0] > 3, jnp.array([0, 0.4, 0.6]), jnp.array([1.0, 0, 0]))

    small, large = both(lambda: sj.evaluate_exact(LINE, policy))
    assert_same(small, large, ["gain", "variance", "method2_variance", "values", "stationary"])


def test_it_meets_constraints(both):
    small, large = both(lambda: sj.solve_exact(LINE, constraints={"jobs": 2.0}))
    assert_same(small, large, ["gain"])
    assert large.multipliers["jobs"] == pytest.approx(small.multipliers["jobs"], rel=1e-3)


def test_the_bound_holds_when_it_stops_early(both, monkeypatch, capsys):
    monkeypatch.setattr(iteration, "_TOLERANCE", 1e-2)
    monkeypatch.setattr(iteration, "_LOOSE_TOLERANCE", 1e-2)
    monkeypatch.setattr(iteration, "_MANY_ACTIONS", 3)
    monkeypatch.setattr(iteration, "_SHORTLIST", 2)
    monkeypatch.setattr(progress, "_QUIET_SECONDS_IN_LOG", 0)
    small, large = both(lambda: sj.solve_exact(LINE))
    assert 1e-6 < abs(large.gain - small.gain) <= large.error_bound < 1
    assert small.gain - sj.evaluate_exact(LINE, large.policy).gain <= large.error_bound
    assert "solving 225 states" in capsys.readouterr().err


def test_a_gain_that_depends_on_the_start_goes_back_to_the_matrices(monkeypatch):
    def events(state, action):
        return sj.Events(jnp.where(state, state, jnp.array([1, 2])), [1.0, 1.0], reward=state)

    monkeypatch.setattr(process_solvers, "_is_large", lambda listed: True)
    forked = sj.process(init=lambda key: 0, events=events, num_actions=1)
    with pytest.raises(sj.InputError, match="depends on the starting state"):
        sj.solve_exact(forked)
    monkeypatch.setattr(process_solvers, "matrices_fit", lambda listed: False)
    with pytest.raises(sj.RunError, match="between 2 and 4"):
        sj.solve_exact(forked)


def test_bin_packing_has_its_published_cost(monkeypatch):
    monkeypatch.setattr(process_solvers, "MAX_SMALL_STATES", 0)
    monkeypatch.setattr(search, "_SCREENING_EVENTS", 10_000)
    monkeypatch.setattr(search, "_SCREENING_EVENTS_PER_STATE", 0)
    monkeypatch.setattr(search, "_EVENTS_PER_SCREENED_BATCH", 10_000)
    best = sj.solve_exact(sj.problems.bin_packing(3).process)
    assert best.states.shape == (5_000, 4) and best.gain == pytest.approx(-0.0688667, abs=2e-7)


@pytest.mark.parametrize("room", [10**9, 60])
def test_a_model_that_cannot_fit_is_refused_early(monkeypatch, room):
    """A million states would fit. One has a line of more, and the other a box of 61⁶."""
    moves = np.vstack([np.eye(6, dtype=int), -np.eye(6, dtype=int)])

    def events(jobs, action):
        is_inside = ((jobs + moves >= 0) & (jobs + moves <= room)).all(axis=1)
        return sj.Events(jobs + moves, 1.0 * is_inside)

    monkeypatch.setattr(limits, "memory_bytes", lambda: 2.08e8)
    monkeypatch.setattr(limits, "_WALKS", 5_000)
    monkeypatch.setattr(search, "STATES_BEFORE_SIZE_TEST", 50)
    monkeypatch.setattr(search, "MAX_ROUNDS", 6)
    with pytest.raises(sj.InputError, match=r"at least [\d,]{9,}, .* They need [\d.]+ GB"):
        sj.solve_exact(sj.process(init=lambda key: np.zeros(6, int), events=events, num_actions=1))


def test_both_indices_find_every_state_and_no_other():
    rng = np.random.default_rng(0)
    cells = np.unique(rng.integers(12, size=(400, 3)), axis=0)
    states = {"load": (5 * cells[:, :2] - 20).astype(np.int32), "level": np.float32(cells[:, 2])}
    absent = {"load": np.int32([[-19, 0], [40, 0], [0, 0]]), "level": np.float32([0, 0, 0.5])}
    asked = jax.tree.map(lambda *parts: np.concatenate(parts), states, absent)
    for index in (grid_index(states), hash_index(states, states)):
        rows = jax.jit(jax.vmap(lambda x, own=index: own.row_at(own.address(x))))(asked)
        assert rows.tolist() == [*range(len(cells)), *[NOT_LISTED] * 3]
    assert grid_index(absent) is None


def test_a_hash_set_agrees_with_python_s():
    rng, ours, theirs = np.random.default_rng(0), HashSet(), set()
    for _ in range(20):
        hashes = rng.integers(1, 5_000, 700).astype(np.uint64) * np.uint64(64)  # which collide
        assert sorted(hashes[ours.add(hashes)].tolist()) == sorted(set(hashes.tolist()) - theirs)
        theirs |= set(hashes.tolist())
    assert len(ours) == len(theirs)


def test_a_sparse_lattice_in_three_dimensions_is_solved_by_multigrid(monkeypatch):
    """Three independent queues, given as matrices."""
    monkeypatch.setattr(policy_chain.PolicyChain, "_untried", property(lambda chain: ["multigrid"]))
    size = 14
    up, down = 0.9 * sparse.eye_array(size, k=1), sparse.eye_array(size, k=-1)
    rates = sparse.kronsum(sparse.kronsum(up + down, up + down), up + down)
    totals, jobs = rates.sum(axis=1), np.indices((size,) * 3).sum(axis=0).ravel()
    model = sj.finite_smdp([rates / totals[:, None]], 0, 1 / totals, reward_rate=jobs)
    weights = 0.9 ** np.arange(size)
    mean = 3 * np.average(np.arange(size), weights=weights)
    assert sj.evaluate_exact(model, np.zeros(size**3)).gain == pytest.approx(mean, rel=1e-9)
