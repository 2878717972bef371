"""What the learners must reach, after the full length of training that it takes."""

import jax
import pytest

import smdp_jax as sj
from experiments.library.problems import section_4_2, two_state

pytestmark = pytest.mark.optimised
KEY = jax.random.key(0)


def test_sm_dcac_beats_the_paper_on_its_flight():
    flight = sj.load_scenario("gosavi-2007")
    policy = sj.train(KEY, flight, sj.sm_dcac(), flights=20_000).policy
    assert sj.evaluate(KEY, flight, policy, flights=1_000).gain > 230


@pytest.mark.parametrize(
    ("problem", "theta", "steps", "optimum"),
    [
        (section_4_2, 0.15, None, [0, 1]),
        (section_4_2, 0.0, None, [1, 0]),
        (two_state, 0.0, 400_000, [0, 1]),
    ],
)
def test_the_mlp_finds_the_exact_optimum(problem, theta, steps, optimum):
    run = sj.train(KEY, sj.finite_smdp(**problem()), sj.neural_ac(theta=theta), steps=steps)
    assert run.policy.tolist() == optimum
