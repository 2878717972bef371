"""`train` and `evaluate` as users call them: on a process, or on a scenario."""

from typing import Any

import jax

from smdp_jax.airline.learning.features import FeatureView
from smdp_jax.airline.learning.table_views import PaperView, TableView
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.errors import InputError
from smdp_jax.training import evaluate as evaluation
from smdp_jax.training import train as training
from smdp_jax.training.run import Run

_VIEWS = {"features": FeatureView, "table": TableView, "paper": PaperView}


def prepare(process: Any, learner: Any) -> Any:
    """The process as this learner sees it."""
    if isinstance(process, Scenario) and hasattr(learner, "view"):
        if learner.view != "features" and len(process.leg_names) > 1:
            raise InputError("a table cannot hold a network's states: use neural_ac")
        return simulator(process, _VIEWS[learner.view](process))
    return training.prepare(process, learner)


def train(key: jax.Array, process: Any, learner: Any, **settings: Any) -> Run:
    """Train a learner on a process or a scenario."""
    return training.train(key, prepare(process, learner), learner, **settings)


def evaluate(key: jax.Array, process: Any, policy: Any, **length: Any) -> evaluation.Evaluation:
    """Run a policy without exploration."""
    policy = getattr(policy, "policy", policy)
    if isinstance(process, Scenario):
        process = simulator(process, getattr(policy, "view", None))
    return evaluation.evaluate(key, process, policy, **length)
