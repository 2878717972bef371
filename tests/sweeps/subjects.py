"""Processes and learners that between them hold every record that a sweep stores or hashes."""

import dataclasses
from types import SimpleNamespace

import jax
import jax.numpy as jnp
from scipy import sparse

from experiments.library.problems import two_state

CORRIDOR = SimpleNamespace(
    num_actions=2,
    reset=lambda key, params: (jnp.zeros(1), 0.0),
    step=lambda key, state, action, params: (jnp.zeros(1), state, 1.0, False, {}),
)


def pairs(sj):
    """`sj` is the package, or a copy of it."""

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Replayer(sj.Learner):
        """A user's own, which holds records of ours, and whose policy is a function."""

        teacher: object
        rate: float = 0.5

        def init(self, key, process):
            state = process.initial(key)
            if process.block_is_episode:
                state = process.open(state, jax.tree.map(jnp.zeros_like, blank_noise(process)))
            seen = process.observe(state)
            return {"last": sj.Transition(seen, 0, sj.Outcome(0.0, 1.0), seen)}

        def policy(self, state, process):
            return lambda observation: 0

    def blank_noise(process):
        return jax.eval_shape(process.draw, jax.random.key(0))

    flight, problem = sj.load_scenario("gosavi-2007"), two_state()
    dense = sj.finite_smdp(**problem)
    listed = sj.finite_smdp([sparse.csr_array(m) for m in problem["P"]], 1, start=[1, 0])
    return {
        "actor-critic": (dense, sj.sm_ac2(0.1, curiosity=0.2)),
        "q-learning on a flight": (flight, sj.sm_disc()),
        "neural": (sj.from_gymnax(CORRIDOR), sj.neural_ac(hidden=[2], theta=0.1)),
        "neural on a flight": (flight, sj.neural_ac(hidden=[2], preset="paper")),
        "own": (listed, Replayer(sj.neural_ac(0.1))),
        "own on a flight": (flight, Replayer(sj.TablePolicy(jnp.ones((1, 2))))),
    }
