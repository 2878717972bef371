"""The learners on a flight or a network: what they see of it, and their defaults there."""

from smdp_jax.airline.learning.batches import batching
from smdp_jax.airline.learning.choice import neural_steps, neural_under_choice, seen_under_choice
from smdp_jax.airline.learning.features import FeatureView
from smdp_jax.airline.learning.offer_network import OfferSimulator
from smdp_jax.airline.learning.table_views import PaperView, TableView
from smdp_jax.airline.learning.wrappers import Anchored, Detours
from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.afterstates import Afterstates
from smdp_jax.learners.compositions import neural
from smdp_jax.learners.recipes import Recipe, Traits
from smdp_jax.learners.single_sample import SingleSample


def seen_by(learner: Learner, scenario: Scenario) -> Process:
    """The scenario as this learner sees it."""
    if learner.tabular and len(scenario.leg_names) > 1:
        raise InputError("a table cannot hold a network's states: use neural_ac")
    if scenario.segments:
        return seen_under_choice(learner, scenario)
    if not learner.tabular:
        return simulator(scenario, FeatureView(scenario))
    return simulator(scenario, (PaperView if _is_papers(learner) else TableView)(scenario))


def for_flights(learner: Learner, process: Process) -> Learner:
    """One of our learners with the defaults and the help that flights need, or a user's own."""
    if not isinstance(learner, Recipe):
        return learner
    if "flight" not in learner.preset.defaults:
        raise InputError(f"{learner.name} takes no scenario: use neural_ac, or plan it with dp")
    if "curiosity" in learner.given:
        raise InputError("a scenario is explored by detours: leave out curiosity")
    if isinstance(process, OfferSimulator):
        return neural_under_choice(process, learner)
    if not learner.tabular:
        return _neural(process, learner)
    rule = learner.rule(Traits(process.time_scale(), ends=False), "flight")
    if _is_papers(learner):
        return rule
    # A value must travel back through every step of a flight before the steps shrink.
    patience = 6.0 * min(max(process.typical_steps, 4), 1_000)
    return Detours(Anchored(rule, patience), float(process.typical_steps))


def default_flight_steps(learner: Learner, process: Process) -> int:
    steps = process.typical_steps
    if _is_papers(learner):
        return 1_000 * steps
    if learner.tabular:
        # Values take more flights to travel back through a long one.
        wanted = max(max(20_000, 30 * steps) * steps, 500 * (process.num_states or 0), 3_000_000)
        if isinstance(learner, Recipe):
            wanted += int(wanted * learner.settled("flight").get("more_flights", 0))
        return process.affordable(min(wanted, 30_000_000))
    if isinstance(process, OfferSimulator):
        return neural_steps(process)
    # More features, as of a network's legs, need more flights and make each step dearer.
    features = process.num_features
    wanted = max(8_000 * max(features - 2, 1) * steps, 1_000_000)
    return process.affordable(min(wanted, 180_000_000 // (features + 12)))


def _is_papers(learner: Learner) -> bool:
    return isinstance(learner, Recipe) and learner.arguments.get("preset") == "paper"


def _neural(process: Process, learner: Recipe) -> Learner:
    s, steps = (
        learner.settled("flight", *["network"] * (process.num_features > 3)),
        process.typical_steps,
    )
    fields = neural(Traits(None, ends=False), s) | {"risk_aversion": s.risk_aversion}
    if _is_papers(learner):
        # A flight's value is the sum of many steps, and its gradient is larger to match.
        rate = learner.given.get("learning_rate", 1 / steps**2)
        return SingleSample(**fields | {"learning_rate": rate})
    return Afterstates(**fields, **batching(learner, s, steps))
