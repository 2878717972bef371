"""The learners on a flight or a network: what they see of it, and their defaults there."""

from typing import Any

from smdp_jax.airline.learning.batches import BATCH, batch_sizes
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
from smdp_jax.learners.actor_critic import ActorCritic
from smdp_jax.learners.afterstates import Afterstates
from smdp_jax.learners.compositions import ADAM, DEFAULT_DISCOUNT, SGD
from smdp_jax.learners.objectives import Centred, Objective
from smdp_jax.learners.q_learning import QLearning
from smdp_jax.learners.recipes import Recipe, Traits
from smdp_jax.learners.single_sample import SingleSample
from smdp_jax.learners.step_sizes import ByVisits, Normalised
from smdp_jax.learners.tables import any_action

_PAPER_STEP = 0.01  # §4.1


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
    given = learner.given
    if given.pop("curiosity", None) is not None:
        raise InputError("a scenario is explored by detours: leave out curiosity")
    if isinstance(process, OfferSimulator):
        return neural_under_choice(process, **given)
    if not learner.tabular:
        return _neural(process, _is_papers(learner), **given)
    if _is_papers(learner):
        steps = {
            name: _PAPER_STEP for name in ("critic_step", "actor_step") if name in learner.settings
        }
        return learner.rule(Traits(None, ends=False), **steps)
    return _tabular(process, learner.name, **given)


def default_flight_steps(learner: Learner, process: Process) -> int:
    steps = process.typical_steps
    if _is_papers(learner):
        return 1_000 * steps
    if learner.tabular:
        # Values take more flights to travel back through a long one.
        wanted = max(max(20_000, 30 * steps) * steps, 500 * (process.num_states or 0), 3_000_000)
        if isinstance(learner, Recipe) and learner.name == "sm_disc":  # whose values are noisier
            wanted += wanted // 2
        return process.affordable(min(wanted, 30_000_000))
    if isinstance(process, OfferSimulator):
        return neural_steps(process)
    # More features, as of a network's legs, need more flights and make each step dearer.
    features = process.num_features
    wanted = max(8_000 * max(features - 2, 1) * steps, 1_000_000)
    return process.affordable(min(wanted, 180_000_000 // (features + 12)))


def _is_papers(learner: Learner) -> bool:
    return isinstance(learner, Recipe) and learner.arguments["preset"] == "paper"


def _tabular(
    process: Process,
    name: str,
    *,
    discount_rate: Any = None,
    critic_step: Any = 1.0,
    critic_decay: Any = None,
    actor_step: Any = 0.3,
    actor_decay: Any = 0.3,
    q0: Any = 2.5,
    exploration: Any = 0.07,
    **penalty: Any,
) -> Learner:
    if discount_rate is None:
        discount_rate = (0.0 if name == "sm_ac2" else DEFAULT_DISCOUNT) / process.time_scale()
    if critic_decay is None:  # SM-DISC has no actor to average out the noise in its values
        critic_decay = 0.7 if name == "sm_disc" else 0.6
    objective, step = Centred(discount_rate, **penalty), ByVisits(critic_step, critic_decay, 1.0)
    rule: Learner = QLearning(objective, step, exploration)
    if name != "sm_disc":
        rule = ActorCritic(objective, step, Normalised(actor_step, actor_decay), q0, any_action)
    # A value must travel back through every step of a flight before the steps shrink.
    patience = 6.0 * min(max(process.typical_steps, 4), 1_000)
    return Detours(Anchored(rule, patience), float(process.typical_steps))


def _neural(
    process: Process,
    papers: bool,
    *,
    discount_rate: Any = None,
    theta: Any = None,
    method: int = 1,
    hidden: Any = None,
    network: Any = None,
    risk_aversion: Any = None,
    batch: int = BATCH,
    **given: Any,
) -> Learner:
    # Every flight lasts as long, so time needs no price.
    shared = {"objective": Objective(discount_rate, theta, method), "risk_aversion": risk_aversion}
    shared |= {"hidden": hidden, "network": network}
    steps = process.typical_steps
    if papers:
        # A flight's value is the sum of many steps, and its gradient is larger to match.
        usual = {"learning_rate": 1 / steps**2, "entropy": 0.2, "optimizer": SGD}
        return SingleSample(**shared, **usual | given)
    # Several legs make prices noisier and finer, so they get smaller steps and shorter traces.
    rate, entropy, traces = (0.01, 0.05, 10) if process.num_features <= 3 else (0.004, 0.08, 40)
    # An error is carried back over a flight's steps divided by `traces`.
    usual = {"learning_rate": rate, "entropy": entropy, "trace_decay": max(1 - traces / steps, 0.5)}
    return Afterstates(**shared, **batch_sizes(batch), **usual | {"optimizer": ADAM} | given)
