"""A small domain that uses only the public names: when to renew a machine that wears out.

Running a machine of age a costs a. Renewing it costs `cost`, and brings the age back to 0. So
renewing at age n costs (n (n − 1) / 2 + cost) / (n + 1) a step.
"""

from typing import NamedTuple

import jax.numpy as jnp

import smdp_jax as sj

AGES = 6


def gain_of_renewing_at(age, cost):
    return -(age * (age - 1) / 2 + cost) / (age + 1)


def _init(key, cost):
    return 0


def _step(key, age, renew, cost):
    next_age = jnp.where(renew == 1, 0, jnp.minimum(age + 1, AGES - 1))
    return next_age, -jnp.where(renew == 1, cost, age), 1.0


def _wear(age, cost):
    return jnp.array([age / AGES])


@sj.stored("Machine", fields="", kind="test.machine")
class Machine(sj.Domain):
    def __init__(self, cost):
        self.cost = cost

    def process(self, **observed):
        return sj.process(init=_init, step=_step, num_actions=2, params=self.cost, **observed)

    def process_for_learner(self, learner):
        return self.process(num_states=AGES) if learner.tabular else self.process(features=_wear)

    def process_for_policy(self, policy):
        return self.process(num_states=AGES), policy

    def default_steps(self, learner, process):
        return 40_960

    def setting_names(self):
        return ["cost"]

    def with_settings(self, changes):
        return Machine(float(changes.get("cost", self.cost)))

    def to_document(self):
        return {"cost": float(self.cost)}

    @classmethod
    def from_document(cls, document):
        return cls(document["cost"])


@sj.stored("MachineView", fields="problem=machine", kind="test.machine-view")
class MachineView(NamedTuple):
    """What a policy keeps, so that its file says which machine it is for."""

    machine: Machine
