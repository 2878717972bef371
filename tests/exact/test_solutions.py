"""Models and exact results print as a few lines, whatever they hold, and can be pickled."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import tijms


def test_a_solution_can_be_pickled():
    best = sj.solve_exact(sj.finite_smdp(**tijms()), 0.1)
    restored = pickle.loads(pickle.dumps(best))
    np.testing.assert_equal(jax.tree.leaves(restored), jax.tree.leaves(best))
    assert repr(restored) == repr(best)


def test_a_large_model_and_its_results_print_briefly():
    states = 5_000
    countdown = sparse.eye_array(states, k=-1)
    model = sj.finite_smdp([countdown], -1, terminal=np.arange(states) == 0, max_episode_steps=9)
    assert repr(model) == (
        "<FiniteSMDP: 5,000 states, 1 action, 5,000 transitions, fixed times, terminal states, "
        "at most 9 steps an episode>"
    )
    best = sj.solve_exact(model)
    assert "policy=[0, 0, 0, 0, ..., 0, 0, 0, 0]" in repr(best)
    for result in (best, sj.evaluate_exact(model, best.policy)):
        lines = repr(result).splitlines()
        assert "    gain=-1.," in lines and len(lines) < 10 and max(map(len, lines)) < 120


def test_traced_and_batched_values_print_too():
    problem, printed = tijms(), []

    def solve(scale):
        model = sj.finite_smdp(**problem | {"R": scale * problem["R"]})
        best = sj.solve_exact(model)
        results = model, best, sj.evaluate_exact(model, best.policy)
        printed.extend(map(repr, results))
        return results

    models, solutions, evaluations = jax.vmap(solve)(jnp.arange(1.0, 4))
    assert "dense" in printed[0] and all("gain=float32[]" in text for text in printed[1:])
    assert "a batch of shape (3,)" in repr(models)
    assert all("converged=[ True,  True,  True]" in repr(x) for x in (solutions, evaluations))
