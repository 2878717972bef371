import dataclasses
from types import SimpleNamespace

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.control_problems import Acrobot, CartPole, MountainCar, State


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


@dataclasses.dataclass(frozen=True)
class Settings:  # no pytree
    goal: int = 3
    max_steps_in_episode: int = 3


class Corridor:
    """Action 1 moves on, and the goal ends the episode. As in gymnax 0.0, `done` has the limit."""

    num_actions, default_params = 2, Settings()

    def reset_env(self, key, params):
        return jnp.int32(0), (0, 0)

    def step_env(self, key, state, action, params):
        position, time = state[0] + action, state[1] + 1
        done = (position == params.goal) | (time >= params.max_steps_in_episode)
        return position, (position, time), 10.0 * action, done, {}


class SeparateFlags(Corridor):
    """As in gymnax 1."""

    def step_env(self, key, state, action, params):
        position, state, reward, _, info = super().step_env(key, state, action, params)
        return position, state, reward, position == params.goal, info

    def is_truncated(self, state, params):
        return state[1] >= params.max_steps_in_episode


class Doubling:
    """A wrapper that doubles rewards and resets by itself. Its `step_env` is the inner one's."""

    def __init__(self, env):
        self.env = env

    def __getattr__(self, name):
        return getattr(self.env, name)

    def reset(self, key, params):
        return self.reset_env(key, params)

    def step(self, key, state, action, params):
        position, state, reward, done, _ = self.step_env(key, state, action, params)
        flags, info = [done], {}
        if isinstance(self.env, SeparateFlags):
            flags, info = [done, self.is_truncated(state, params)], {"final_observation": position}
        going_on = ~jnp.array(flags).any()
        return *jax.tree.map(lambda x: x * going_on, (position, state)), 2 * reward, *flags, info


def walk(process, actions):
    """The features, rewards and flags after each step from the start."""
    key = jax.random.key(0)
    noise = process.draw(key)

    def step(state, i):
        state, outcome = process.step(state, actions[i], noise, i)
        features = process.observe(state).features
        return state, (features, outcome.reward, outcome.done, outcome.truncated)

    return jax.lax.scan(step, process.initial(key), jnp.arange(len(actions)))[1]


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("kind", [Corridor, SeparateFlags])
def test_a_limit_truncates_and_an_end_on_the_last_step_is_still_an_end(kind, wrapped):
    process = sj.from_gymnax(Doubling(kind()) if wrapped else kind())
    plans = jnp.array([[1, 0, 1], [1, 1, 1]])
    features, rewards, done, truncated = jax.jit(jax.vmap(lambda x: walk(process, x)))(plans)
    assert features[0, :, 0].tolist() == [1, 1, 2]  # the last is the real one, and no reset's
    np.testing.assert_array_equal(rewards, plans * (20 if wrapped else 10))
    assert done.tolist() == [[0, 0, 0], [0, 0, 1]]
    assert truncated.tolist() == [[0, 0, 1], [0, 0, 0]]


def test_vmap_reaches_the_params_and_the_limit():
    def run(force, limit):
        params = CartPole.default_params._replace(force=force, max_steps_in_episode=limit)
        return walk(sj.from_gymnax(CartPole(), params), jnp.ones(2, int))

    features, _, _, truncated = jax.jit(jax.vmap(run))(jnp.array([0.0, 10]), jnp.array([2, 3]))
    pushed = 0.02 * 10 / (1.1 - 0.1 * 3 / 4)  # a step's speed from an upright pole
    assert features[1, 0, 1] - features[0, 0, 1] == pytest.approx(pushed, rel=1e-3)
    assert truncated.tolist() == [[0, 1], [0, 0]]


def test_images_and_dictionaries_are_flattened_and_a_discrete_observation_is_a_row():
    class Pictured(Corridor):
        def reset_env(self, key, params):
            return {"map": jnp.eye(2, dtype=bool)[..., None], "fuel": 5}, (0, 0)

    class Numbered(Corridor):
        def observation_space(self, params):
            return SimpleNamespace(n=params.goal + 1)

    picture = Pictured().reset_env(None, None)[0]
    assert sj.from_gymnax(Pictured()).observe(picture).features.tolist() == [5, 1, 0, 0, 1]
    table = sj.from_gymnax(Numbered())
    assert (table.num_states, table.observe(2).state) == (4, 2)


def test_what_is_no_such_environment_is_named():
    class Throttled(Corridor):
        def action_space(self, params):
            return gymnasium.spaces.MultiBinary(2)

    for env, message in (
        (Throttled(), "Discrete or a Box, but Throttled has a MultiBinary"),
        ((Corridor(), Settings()), r"from_gymnax\(\*gymnax.make"),
        (gymnasium.make("CartPole-v1"), "Gymnasium's"),
    ):
        with pytest.raises(sj.InputError, match=message):
            sj.from_gymnax(env)


@pytest.mark.parametrize("start", [-1, 5])
def test_actions_and_rows_count_from_their_space_s_start(start):
    class Echo:
        """It pays the action's own number, and shows it."""

        action_space = observation_space = gymnasium.spaces.Discrete(3, start=start)

        def reset_env(self, key, params):
            return jnp.int32(start), ()

        def step_env(self, key, state, action, params):
            return action, (), action, False, {}

    process = sj.from_gymnax(Echo())
    one_hot, rewards, *_ = jax.jit(lambda: walk(process, jnp.arange(3)))()
    assert rewards.tolist() == [start, start + 1, start + 2]
    np.testing.assert_array_equal(one_hot, np.eye(3))
    assert process.observe(start + 2).state == 2


@pytest.mark.parametrize(("start", "best"), [(-1, [2, 2, 2]), (0, [2, 2, 2]), (5, [7, 7, 7])])
def test_so_do_those_of_a_toy_text_table(start, best):
    numbers, space = range(start, start + 3), gymnasium.spaces.Discrete(3, start=start)
    table = {s: {a: [(1.0, a, 10 * s + a, False)] for a in numbers} for s in numbers}
    env = SimpleNamespace(P=table, action_space=space, observation_space=space)
    solved = sj.solve_exact(sj.from_gymnasium(env, start=[1, 0, 0]))
    assert solved.policy.tolist() == best
    assert solved.gain == pytest.approx(11 * (start + 2))
