"""Forward and reverse mode through `train`, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.problems import section_4_2

KEY = jax.random.key(0)


def paying(reward):
    """One state that pays at every unit step. It closes over the reward, which may be traced."""
    return sj.process(
        init=lambda key: 0,
        step=lambda key, state, action: (0, reward * (1 - action), 1.0),
        num_actions=2,
        num_states=1,
        allowed=lambda state: jnp.array([True, False]),
    )


@pytest.mark.parametrize(
    ("make", "mode", "tolerance"),
    [
        (sj.sm_dcac, jax.jacrev, 0.01),
        (sj.sm_disc, jax.jacfwd, 0.01),
        (sj.neural_ac, jax.jacrev, 0.05),
    ],
)
def test_slopes_in_a_reward_and_in_the_discount(make, mode, tolerance):
    def value(numbers):
        critic = sj.train(KEY, paying(numbers[0]), make(numbers[1]), steps=100_000).critic
        return critic(jnp.ones(1)) if callable(critic) else critic[0]

    worth = 1 / (1 - np.exp(-0.1))
    slopes = jax.jit(mode(value))(jnp.array([2.0, 0.1]))
    np.testing.assert_allclose(slopes, [worth, -2 * np.exp(-0.1) * worth**2], rtol=tolerance)


@pytest.mark.optimised
def test_a_neural_critics_slope_stays_right_over_a_long_noisy_run():
    arrays = section_4_2()

    def value(rate):
        return sj.train(KEY, sj.finite_smdp(**arrays), sj.neural_ac(rate)).critic(jnp.eye(2)[0])

    exact = [sj.solve_exact(sj.finite_smdp(**arrays), rate).values[0] for rate in (0.0999, 0.1001)]
    slope = jax.jit(jax.jacfwd(value))(0.1)
    assert float(slope) == pytest.approx((exact[1] - exact[0]) / 0.0002, rel=0.05)


def test_a_slope_through_flights_of_unequal_lengths():
    """The paper's Q-learning acts at random, so its actions stay put and differences are exact."""
    flight = sj.load_scenario("gosavi-2007").replace(capacity=4, demand=[1, 2, 3])

    @jax.jit
    def total(size):
        learner = sj.sm_disc(preset="paper", critic_step=size)
        train = jax.vmap(lambda key: sj.train(key, flight, learner, flights=30).critic)
        return train(jax.random.split(KEY)).sum()

    difference = float(total(1.01) - total(0.99)) / 0.02
    assert float(jax.grad(total)(1.0)) == pytest.approx(difference, rel=0.01)
