import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from experiments.control_problems import Acrobot, CartPole, MountainCar, State


@pytest.mark.parametrize(
    ("problem", "name", "reach"),
    [
        (CartPole(), "CartPole-v1", [2.5, 2, 0.22, 2]),
        (Acrobot(), "Acrobot-v1", [3, 3, 4, 8]),
        (MountainCar(), "MountainCar-v0", [1.2, 0.07]),
    ],
)
def test_the_control_problems_move_as_gymnasium_s_do(problem, name, reach):
    peer, random = gymnasium.make(name), np.random.default_rng(0)
    assert problem.default_params.max_steps_in_episode == peer.spec.max_episode_steps
    step = jax.jit(lambda *x: problem.step_env(None, *x, problem.default_params))
    for _ in range(100):
        point = random.uniform(-1, 1, len(reach)) * reach
        action = random.integers(problem.num_actions)
        peer.reset()
        peer.unwrapped.state = point
        expected = peer.step(action)
        observation, _, reward, done, _ = step(State(jnp.asarray(point), 0), action)
        np.testing.assert_allclose(observation, expected[0], atol=1e-4)
        assert (reward, done) == expected[1:3]
