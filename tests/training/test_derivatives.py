"""Forward and reverse mode through `train`, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import paying

KEY = jax.random.key(0)


@pytest.mark.parametrize(("make", "mode"), [(sj.sm_dcac, jax.jacrev), (sj.sm_disc, jax.jacfwd)])
def test_gradients_in_a_reward_and_in_the_discount(make, mode):
    """experiments/long_training.py has the neural critic's."""

    def value(numbers):
        return sj.train(KEY, paying(numbers[0]), make(numbers[1]), steps=100_000).critic[0]

    annuity = 1 / (1 - np.exp(-0.1))
    gradients = jax.jit(mode(value))(jnp.array([2.0, 0.1]))
    np.testing.assert_allclose(gradients, [annuity, -2 * np.exp(-0.1) * annuity**2], rtol=0.01)


def test_a_gradient_through_flights_of_unequal_lengths():
    """The paper's Q-learning acts at random, so its actions stay put and differences are exact."""
    flight = sj.load_scenario("gosavi-2007").replace(capacity=4, demand=[1, 2, 3])

    @jax.jit
    def total(size):
        learner = sj.sm_disc(preset="paper", critic_step=size)
        train = jax.vmap(lambda key: sj.train(key, flight, learner, flights=30).critic)
        return train(jax.random.split(KEY)).sum()

    difference = float(total(1.01) - total(0.99)) / 0.02
    assert float(jax.grad(total)(1.0)) == pytest.approx(difference, rel=0.01)
