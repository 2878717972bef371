"""The learners under choice, briefly trained and then valued exactly."""

import jax
import numpy as np
import pytest

import smdp_jax as sj

KEY = jax.random.key(0)


def saved_and_loaded(path, policy):
    sj.save_policy(path / "learned.policy", policy)
    return sj.load_policy(path / "learned.policy")


def test_the_neural_learner_takes_a_network(problems):
    """It is only traced here. experiments/long_training.py checks what it learns."""
    scenario = problems.three_cities()
    shapes = jax.eval_shape(lambda: sj.train(KEY, scenario, sj.neural_ac(), flights=3_000).policy)
    policy = jax.tree.map(lambda x: np.full(x.shape, 0.1, x.dtype), shapes)
    assert sj.bid_prices(policy, 30, np.zeros(3)).shape == (3,)


def test_a_table_learns_which_set_to_offer(problems, tmp_path):
    weights = [[0.4, 0.8, 1.2, 1.6]]
    scenario = problems.periodic(
        "short", 60, [14], [1000, 800, 600, 400], [[0]] * 4, [0.5], weights, [1]
    )
    policy = saved_and_loaded(
        tmp_path, sj.train(KEY, scenario, sj.sm_dcac(), flights=15_000).policy
    )
    assert problems.Optimum(scenario).revenue_of(policy) > 0.97 * problems.Optimum(scenario).revenue
    assert not sj.offers(policy, np.arange(60)[:, None], np.arange(14)[:, None])[..., 3].any()


@pytest.mark.parametrize(
    "learner",
    [sj.neural_ac(risk_aversion=0.001), sj.neural_ac(theta=0.1), sj.sm_dcac(preset="paper")],
)
def test_settings_that_choice_cannot_honour_are_refused(flight, learner):
    with pytest.raises(sj.InputError, match="does not take a scenario with segments"):
        sj.train(KEY, flight, learner)
