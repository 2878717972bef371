"""The learners where customers choose: what they see, and their defaults there."""

from typing import cast

from smdp_jax.airline.controls.choice.planning import offer_search
from smdp_jax.airline.learning.batches import batching
from smdp_jax.airline.learning.offer_network import OfferLearner, OfferSimulator, OfferView
from smdp_jax.airline.learning.offer_sets import SetSimulator, set_view
from smdp_jax.airline.model.scenario import Scenario, refuse_segments
from smdp_jax.airline.simulation.simulator import simulator
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.compositions import neural
from smdp_jax.learners.recipes import Recipe, Traits

_STEPS_A_ROUND = 500  # of a departure, for each further round of descents
# The neural learner's targets leave out the luck that a penalty on risk would have to feel.
_NOT_NEURAL = ("discount_rate", "theta", "risk_aversion", "network")


def seen_under_choice(learner: Learner, scenario: Scenario) -> Process:
    if not isinstance(learner, Recipe):
        refuse_segments(scenario, "a learner of your own", "use neural_ac, or a tabular learner")
    elif learner.arguments.get("preset") == "paper":
        refuse_segments(scenario, "the preset paper", "use the default")
    if learner.tabular:
        return SetSimulator(**vars(simulator(scenario, set_view(scenario))))
    return OfferSimulator(**vars(simulator(scenario, OfferView(scenario, offer_search(scenario)))))


def neural_under_choice(process: OfferSimulator, learner: Recipe) -> Learner:
    for name in learner.given.keys() & _NOT_NEURAL:
        refuse_segments(process.scenario, f"neural_ac with {name}", "leave it out")
    kind = "choice" if len(process.scenario.capacity) == 1 else "network_choice"
    settings, steps = learner.settled("flight", kind), process.typical_steps
    return OfferLearner(
        **neural(Traits(None, ends=False), settings),
        **batching(learner, settings, steps, min(-(-steps // _STEPS_A_ROUND), 5)),
        view=cast(OfferView, process.seen_through),
    )


def neural_steps(process: OfferSimulator) -> int:
    """Its targets have little noise, so it needs half the flights that it would without choice."""
    legs, steps = len(process.scenario.capacity), process.typical_steps
    wanted = max(4_000 * legs * steps, 1_000_000)
    return process.affordable(min(wanted, 180_000_000 // (legs + 14)))
