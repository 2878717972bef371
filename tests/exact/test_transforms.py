import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import random_smdp, section_4_2, tijms


def test_results_are_double_precision_and_the_setting_is_left_alone():
    model = sj.finite_smdp(np.ones((2, 1, 1)), [[1, 1 + 1e-10]])
    best = sj.solve_exact(model)
    assert (best.policy[0], best.gain) == (1, 1 + 1e-10)
    # A model that is closed over is not rounded either, though the results are.
    assert jax.jit(lambda rate: sj.solve_exact(model, rate).policy)(0.1)[0] == 1
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        assert jax.jit(sj.solve_exact)(model).gain == 1 + 1e-10


def test_a_frontier_is_one_vmap_and_a_bad_setting_is_flagged():
    model = sj.finite_smdp(**section_4_2())
    solve = jax.jit(jax.vmap(lambda model, theta: sj.solve_exact(model, theta=theta), (None, 0)))
    frontier = solve(model, jnp.array([0, 0.15, -1]))
    assert frontier.policy.tolist() == [[1, 0], [0, 1], [-1, -1]]
    assert frontier.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(frontier.gain, [11.04, 8.625, np.nan], rtol=1e-6)


def test_a_faulty_traced_model_is_flagged():
    problem = section_4_2()
    solve = jax.jit(lambda P, T: sj.solve_exact(sj.finite_smdp(P, problem["R"], T), 0.1))
    assert solve(problem["P"], 1.0).converged
    for P, T in ((problem["P"] * 1.01, 1.0), (problem["P"], -1.0), (problem["P"], 0.0)):
        result = solve(P, T)
        assert not result.converged
        assert np.isnan(result.values).all()


@pytest.mark.parametrize("discounted", [False, True])
def test_derivatives_agree_with_finite_differences(discounted):
    problem, random = random_smdp(0, states=3, actions=2), np.random.default_rng(0)
    point = [np.log(problem["P"]), problem["R"], problem["T"], random.random((3, 2)), 0.2, 0.3]
    direction = [random.normal(size=np.shape(x)) for x in point]

    def statistics(xp, moves, R, T, preferences, rate, theta):
        P, policy = (xp.exp(x) / xp.exp(x).sum(-1, keepdims=True) for x in (moves, preferences))
        model = sj.finite_smdp(P, R, T)
        return xp.hstack(sj.evaluate_exact(model, policy, rate if discounted else None, theta)[:-1])

    above, below = (
        statistics(np, *(x + step * d for x, d in zip(point, direction, strict=True)))
        for step in (1e-6, -1e-6)
    )
    with jax.enable_x64(True):
        jacobian = jax.jit(jax.jacrev(lambda point: statistics(jnp, *point)))(point)
    derivatives = sum(
        np.tensordot(j, d, np.ndim(d)) for j, d in zip(jacobian, direction, strict=True)
    )
    np.testing.assert_allclose(derivatives, (above - below) / 2e-6, rtol=1e-6, atol=1e-7)


def test_the_best_gain_moves_with_the_rewards_of_its_own_pairs():
    problem = tijms() | {"P": [sparse.csr_array(matrix) for matrix in tijms()["P"]]}
    model = sj.finite_smdp(**problem)
    policy = sj.solve_exact(model).policy
    shares = sj.evaluate_exact(model, policy).stationary
    expected = np.eye(2)[policy] * shares[:, None] / (shares @ problem["T"][range(5), policy])
    derivative = jax.jacfwd(lambda R: sj.solve_exact(sj.finite_smdp(**problem | {"R": R})).gain)
    np.testing.assert_allclose(jax.jit(derivative)(problem["R"]), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")
def test_discounted_values_have_derivatives_with_several_closed_classes():
    model = sj.finite_smdp(np.eye(2)[None], [1, 2])
    derivative = jax.jit(jax.grad(lambda rate: sj.solve_exact(model, rate).values[1]))(np.log(2))
    assert derivative == pytest.approx(-4, rel=1e-5)


def test_a_large_model_as_an_argument():
    model = sj.finite_smdp(**random_smdp(0, states=100))
    gain = jax.jit(lambda model: sj.solve_exact(model).gain)(model)
    assert gain == pytest.approx(sj.solve_exact(model).gain, rel=1e-6)


def test_the_callback_that_accelerators_use(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.enable_x64(True):
        best = jax.jit(lambda model: sj.solve_exact(model))(sj.finite_smdp(**section_4_2()))
        assert best.gain == pytest.approx(11.04, rel=1e-14)
