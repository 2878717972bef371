import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj


def build(step, **arguments):
    return sj.process(**{"init": lambda key: 0, "step": step, "num_actions": 2} | arguments)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        (lambda k, s, a: (s, 1, 1), {}, "needs a process with num_states"),
        (lambda k, s, a: (s + 0.5, 1, 1), {"num_states": 2}, "one integer"),
        (lambda k, s, a: (s, [1, 2], 1), {"num_states": 2}, "as scalars"),
        (lambda k, s, a: (s, 1, 1), {"num_states": 2, "allowed": lambda s: [1]}, "2 flags"),
    ],
)
def test_a_malformed_process_is_refused(step, arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.train(jax.random.key(0), build(step, **arguments), sj.sm_ac2(), steps=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": None}, "a process needs step, which draws what happens next, or events"),
        ({"events": lambda state, action: None}, "step or events, but not both"),
        ({"num_actions": None}, "a process needs num_actions, or action_bounds"),
        ({"action_bounds": (0, 1)}, "but not both"),
        ({"num_actions": []}, "num_actions is empty"),
        ({"num_states": np.float64(2.5)}, "num_states must be a whole number.* not 2.5$"),
    ],
)
def test_arguments_that_do_not_fit_are_named(arguments, message):
    with pytest.raises(sj.InputError, match=message):
        build(**{"step": lambda key, state, action: (state, 1, 1)} | arguments)


def test_a_policy_that_is_given_many_states_says_to_use_vmap():
    process = build(lambda key, state, action: (state, 1.0 * action, 1.0))
    policy = sj.train(jax.random.key(0), process, sj.neural_ac(), steps=10).policy
    with pytest.raises(sj.InputError, match=r"batch of them, of shape \(5,\): use jax.vmap"):
        policy(jnp.arange(5))
    assert jax.vmap(policy)(jnp.arange(5)).shape == (5,)
    assert len(repr(policy)) < 500


def test_a_fault_in_a_user_s_function_is_not_blamed_on_a_batch():
    def features(state):
        raise TypeError("my own fault")

    policy = sj.TablePolicy(
        jnp.zeros((2, 2)), build(lambda key, state, action: (state, 1, 1), features=features)
    )
    with pytest.raises(TypeError, match="my own fault"):
        policy(jnp.arange(5))


def test_a_learner_may_say_in_its_constructor_that_it_reads_features():
    class Summing(sj.Learner):
        def __init__(self):
            self.tabular = False

        def init(self, key, process):
            return jnp.zeros(process.num_features)

        def act(self, total, observation, key):
            return 0

        def update(self, total, transition):
            return total + transition.observation.features

        def policy(self, total, process):
            return lambda observation: 0

        def critic(self, total, process):
            return total

    def events(state, action):  # a table could not list these states, which have no bound
        return sj.Events(state + jnp.ones(1), probability=jnp.ones(1))

    counting = sj.process(init=lambda key: 0.0, events=events, num_actions=1)
    assert sj.train(jax.random.key(0), counting, Summing(), steps=10).critic.tolist() == [45]
