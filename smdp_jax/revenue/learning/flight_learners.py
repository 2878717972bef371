"""How the neural learners on flights batch them, with customers who choose or without.

The learners where customers choose: what they see, and their defaults there.

The learners on a flight or a network: what they see of it, and their defaults there.
"""

from typing import Any, cast

from smdp_jax.base.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.compositions import neural
from smdp_jax.learners.neural.afterstates import Afterstates
from smdp_jax.learners.neural.single_sample import SingleSample
from smdp_jax.learners.recipes import ProcessTraits, Recipe, Settings
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.offer_learner import OfferLearner, OfferSimulator, OfferView
from smdp_jax.revenue.learning.offer_sets import SetSimulator, set_view
from smdp_jax.revenue.learning.table_views import PaperView, TableView
from smdp_jax.revenue.learning.table_wrappers import Anchored, Detours
from smdp_jax.revenue.policies.choice.offer_planning import build_offer_search
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.simulator import make_simulator

_REPLICAS, _DESCENTS = 4, 6


def batching(learner: Recipe, settings: Settings, steps: int, rounds: int = 1) -> dict[str, Any]:
    """For flights of so many steps, which are learned from in so many rounds of descents."""
    return {
        "trace_decay": learner.given.get("trace_decay", max(1 - settings.traces / steps, 0.5)),
        "batch": settings.batch,
        "replicas": 1 if settings.batch % _REPLICAS else _REPLICAS,
        "descents": _DESCENTS * rounds,
    }


_STEPS_A_ROUND = 500  # of a departure, for each further round of descents
# The neural learner's targets leave out the luck that a penalty on risk would have to feel.
_NOT_NEURAL = ("discount_rate", "theta", "risk_aversion", "network")


def seen_under_choice(learner: Learner, scenario: Scenario) -> Process:
    if not isinstance(learner, Recipe):
        refuse_segments(scenario, "a learner of your own", "use neural_ac, or a tabular learner")
    elif learner.arguments.get("preset") == "paper":
        refuse_segments(scenario, "the preset paper", "use the default")
    if learner.tabular:
        return SetSimulator(**vars(make_simulator(scenario, set_view(scenario))))
    return OfferSimulator(
        **vars(make_simulator(scenario, OfferView(scenario, build_offer_search(scenario))))
    )


def neural_under_choice(process: OfferSimulator, learner: Recipe) -> Learner:
    for name in learner.given.keys() & _NOT_NEURAL:
        refuse_segments(process.scenario, f"neural_ac with {name}", "leave it out")
    kind = "choice" if len(process.scenario.capacity) == 1 else "network_choice"
    settings, steps = learner.settled("flight", kind), process.typical_steps
    return OfferLearner(
        **neural(ProcessTraits(None, ends=False), settings),
        **batching(learner, settings, steps, min(-(-steps // _STEPS_A_ROUND), 5)),
        view=cast(OfferView, process.seen_through),
    )


def neural_steps(process: OfferSimulator) -> int:
    """Its targets have little noise, so it needs half the flights that it would without choice."""
    legs, steps = len(process.scenario.capacity), process.typical_steps
    wanted = max(4_000 * legs * steps, 1_000_000)
    return process.affordable_steps(min(wanted, 180_000_000 // (legs + 14)))


def make_training_process(learner: Learner, scenario: Scenario) -> Process:
    """The scenario as this learner sees it."""
    if learner.tabular and len(scenario.leg_names) > 1:
        raise InputError("a table cannot hold a network's states: use neural_ac")
    if scenario.segments:
        return seen_under_choice(learner, scenario)
    if not learner.tabular:
        return make_simulator(scenario, FeatureView(scenario))
    return make_simulator(scenario, (PaperView if _is_papers(learner) else TableView)(scenario))


def adapt_learner_to_flights(learner: Learner, process: Process) -> Learner:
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
    rule = learner.rule(ProcessTraits(process.time_scale(), ends=False), "flight")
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
        return process.affordable_steps(min(wanted, 30_000_000))
    if isinstance(process, OfferSimulator):
        return neural_steps(process)
    # More features, as of a network's legs, need more flights and make each step dearer.
    features = process.num_features
    wanted = max(8_000 * max(features - 2, 1) * steps, 1_000_000)
    return process.affordable_steps(min(wanted, 180_000_000 // (features + 12)))


def _is_papers(learner: Learner) -> bool:
    return isinstance(learner, Recipe) and learner.arguments.get("preset") == "paper"


def _neural(process: Process, learner: Recipe) -> Learner:
    s, steps = (
        learner.settled("flight", *["network"] * (process.num_features > 3)),
        process.typical_steps,
    )
    fields = neural(ProcessTraits(None, ends=False), s) | {"risk_aversion": s.risk_aversion}
    if _is_papers(learner):
        # A flight's value is the sum of many steps, and its gradient is larger to match.
        rate = learner.given.get("learning_rate", 1 / steps**2)
        return SingleSample(**fields | {"learning_rate": rate})
    return Afterstates(**fields, **batching(learner, s, steps))
