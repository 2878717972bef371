"""A process and a learner that do little but what a test gives them."""

import jax
import jax.numpy as jnp

import smdp_jax as sj

KEY = jax.random.key(0)


def ring(reward=lambda key, state: 1.0, num_states=3, ends=False):
    """States 0, 1 and 2 in turn."""

    def step(key, state, action):
        return ((state + 1) % 3, reward(key, state), 1.0, state == 2)[: 3 + ends]

    return sj.process(init=lambda key: 0, step=step, num_actions=2, num_states=num_states)


def learner(start=0.0, rule=lambda learned, state: learned):
    """It takes action 0, and applies the rule to each state that it leaves."""

    class Rule(sj.Learner):
        def init(self, key, process):
            return start

        def act(self, state, observation, key):
            return jnp.int32(0)

        def update(self, state, transition):
            return rule(state, transition.observation.state)

        def policy(self, state, process):
            return lambda observation: jnp.int32(0)

    return Rule()
