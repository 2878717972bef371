"""How a `Scenario` meets the library: the work behind its methods of the `Domain` protocol.

A scenario is the lowest layer of revenue management, and making its process takes the simulator
and the learners' views, which stand above it. So its methods import this module when they are first
called. That is the one import in the package that goes up a layer.
"""

from smdp_jax.core.policy import Policy, PolicyLike
from smdp_jax.core.process import Process
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.flight_learners import (
    adapt_learner_to_flights,
    default_flight_steps,
    make_training_process,
)
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.choice_simulator import prepare_simulation
from smdp_jax.revenue.simulation.saved_policy import SavedPolicy
from smdp_jax.revenue.simulation.simulator import make_simulator

__all__ = [
    "adapt_learner_to_flights",
    "default_flight_steps",
    "make_evaluation_process",
    "make_saved_policy",
    "make_training_process",
]


def make_evaluation_process(scenario: Scenario, policy: PolicyLike) -> tuple[Process, PolicyLike]:
    """Return the simulator that shows a scenario as this policy sees it, and the policy to run."""
    if callable(policy) and not isinstance(policy, Policy):
        refuse_segments(scenario, "a policy that is a function", "plan or train one")
        return make_simulator(scenario, FeatureView(scenario)), policy
    return prepare_simulation(scenario, policy)


def make_saved_policy(policy: Policy, method: str) -> SavedPolicy:
    """Return a policy from a file in the form that answers one request, once its shapes fit."""
    saved = SavedPolicy(policy, method)
    saved.check_shapes()
    return saved
