"""Fit the library's learners to a flight or a network.

    make_training_process      what a learner sees of a scenario
    adapt_learner_to_flights   its update rule and its defaults there
    default_flight_steps       how long it trains

A learner of the user's own gets the view and the length, and is otherwise left as it is. The
numbers that cite no source are tuning constants, which trade a policy's revenue against the time
that it takes to learn.
"""

import dataclasses
import math

from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Numeric
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.neural.afterstates import AfterstateActorCritic
from smdp_jax.learners.objectives import CentredObjective, Objective
from smdp_jax.learners.presets import tabular_presets
from smdp_jax.learners.presets.neural_presets import NeuralSettings, SingleSampleSettings
from smdp_jax.learners.presets.tabular_presets import (
    ActorCriticSettings,
    PaperActorCriticSettings,
    PaperQLearningSettings,
    QLearningSettings,
)
from smdp_jax.learners.recipes import LearnerSettings, Preset, ProcessTraits, Recipe
from smdp_jax.learners.tabular.lookup_tables import TabularLearner, any_action
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.learning.offer_learner import OfferLearner, OfferSimulator, OfferView
from smdp_jax.revenue.learning.offer_sets import SetSimulator, make_set_view
from smdp_jax.revenue.learning.seat_network import NUM_CLOCK_FEATURES
from smdp_jax.revenue.learning.table_views import PaperView, TableView
from smdp_jax.revenue.learning.table_wrappers import CornerInterpolation, DetourExploration
from smdp_jax.revenue.policies.choice.offer_planning import build_offer_search
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.simulator import Simulator, make_simulator

# Tabular learners. Detours take the place of curiosity, and a discount is over the whole horizon.
_SM_DCAC = ActorCriticSettings(
    objective_type=CentredObjective,
    curiosity=None,
    patience=1.0,
    q0=2.5,
    critic_learns_from=any_action,
    ceiling_share=1.0,
)
_PAPER_STEP = 0.01  # of the actor and the critic, in section 4.1 of Gosavi (2007)
_PAPER_SM_DCAC = PaperActorCriticSettings(critic_step=_PAPER_STEP, actor_step=_PAPER_STEP)
_TABULAR_DEFAULTS: dict[Preset, LearnerSettings] = {
    tabular_presets.SM_DCAC: _SM_DCAC,
    # A discount of 0, and not None, so that it shares a compiled program with SM-DCAC.
    tabular_presets.SM_AC2: dataclasses.replace(_SM_DCAC, default_discount=0.0),
    tabular_presets.SM_DISC: QLearningSettings(
        objective_type=CentredObjective,
        curiosity=None,
        patience=1.0,
        critic_decay=0.7,
        exploration=0.07,
    ),
    tabular_presets.PAPER_SM_DCAC: _PAPER_SM_DCAC,
    tabular_presets.PAPER_SM_AC2: dataclasses.replace(
        _PAPER_SM_DCAC, objective_type=CentredObjective, discount_rate=None
    ),
    tabular_presets.PAPER_SM_DISC: PaperQLearningSettings(critic_step=_PAPER_STEP),
}
# A value must travel back through every step of a flight before the corners' step sizes shrink.
# So their patience is this many visits for each step, counting a number of steps within a range.
_CORNER_PATIENCE_PER_STEP = 6.0
_MIN_PATIENT_STEPS, _MAX_PATIENT_STEPS = 4, 1_000

# Neural learners.
_REPLICAS = 4  # flights that meet the same requests
_UPDATES_PER_BATCH = 6
_MIN_TRACE_DECAY = 0.5
# Under choice, a batch gets its updates again for each so many steps of a flight, up to a limit.
_CHOICE_STEPS_PER_ROUND, _MAX_CHOICE_ROUNDS = 500, 5
# Under choice the targets leave out the noise, which a penalty on risk would have to see, and the
# offer needs bid prices, which a user's network does not give.
_REFUSED_UNDER_CHOICE = ("discount_rate", "theta", "risk_aversion", "network")

# The default length of training.
_PAPER_FLIGHTS = 1_000
_TABLE_FLIGHTS = 20_000
_TABLE_FLIGHTS_PER_STEP = 30  # values take more flights to travel back through a long one
_TABLE_STEPS_PER_STATE = 500
_MIN_TABLE_STEPS, _MAX_TABLE_STEPS = 3_000_000, 30_000_000
_Q_LEARNING_EXTRA_SHARE = 0.5  # it has no actor to average out the noise
_NEURAL_FLIGHTS_PER_LEG = 8_000
_CHOICE_FLIGHTS_PER_LEG = 4_000  # its targets have little noise, so half as many will do
_MIN_NEURAL_STEPS = 1_000_000
# A step takes time in proportion to its legs plus an overhead, and the budget is in those units.
_NEURAL_BUDGET, _STEP_OVERHEAD = 180_000_000, 14


@dataclasses.dataclass(frozen=True, kw_only=True)
class FlightNeuralSettings(NeuralSettings):
    """The settings of `neural_ac` on a scenario. The defaults are those of a single flight."""

    objective_type: type[Objective] = Objective  # every flight lasts as long, so ψ can be 0
    learning_rate: Numeric = 0.01
    batch: int = 16
    trace_decay: Numeric | None = None
    # Unless `trace_decay` is given, errors are carried back over a flight's steps divided by this.
    traces_per_flight: int = 10

    @property
    def replicas(self) -> int:
        return 1 if self.batch % _REPLICAS else _REPLICAS

    def trace_decay_for(self, flight_steps: int) -> Numeric:
        if self.trace_decay is not None:
            return self.trace_decay
        return max(1 - self.traces_per_flight / flight_steps, _MIN_TRACE_DECAY)


# Several legs make bid prices noisier and finer, so they get smaller steps and shorter traces.
_FLIGHT = FlightNeuralSettings()
_NETWORK = FlightNeuralSettings(learning_rate=0.004, entropy=0.08, traces_per_flight=40)
_CHOICE_FLIGHT = FlightNeuralSettings(learning_rate=0.005, entropy=0.1, traces_per_flight=8)
_CHOICE_NETWORK = FlightNeuralSettings(learning_rate=0.003, entropy=0.12, traces_per_flight=40)

# To a neural rule a flight has no time scale, as no default discount needs one.
_NEURAL_TRAITS = ProcessTraits(time_scale=None, ends=False)


def make_training_process(learner: Learner, scenario: Scenario) -> Simulator:
    """The scenario as this learner sees it.

    Raises:
        InputError: If a tabular learner is given a network, or if the learner cannot make offers to
            customers who choose.
    """
    if learner.tabular and len(scenario.leg_names) > 1:
        raise InputError("a table cannot hold a network's states: use neural_ac")
    if scenario.segments:
        return _make_choice_process(learner, scenario)
    if not learner.tabular:
        return make_simulator(scenario, FeatureView(scenario))
    view = PaperView(scenario) if _follows_paper(learner) else TableView(scenario)
    return make_simulator(scenario, view)


def adapt_learner_to_flights(learner: Learner, process: Process) -> Learner:
    """The update rule that one of the library's learners uses on flights.

    Args:
        learner: As the user gave it. One of their own is returned as it is.
        process: From `make_training_process`, or another whose blocks are whole departures.

    Raises:
        InputError: If the learner, or one of its arguments, does not apply to a scenario.
    """
    if not isinstance(learner, Recipe):
        return learner
    if learner.name == "hdp":
        raise InputError(f"{learner.name} takes no scenario: use neural_ac, or plan it with dp")
    if "curiosity" in learner.overrides:
        raise InputError(
            "curiosity does not apply to a scenario, which has its own way of exploring: leave "
            "out curiosity"
        )
    if isinstance(process, OfferSimulator):
        return _build_offer_learner(learner, process)
    if learner.tabular:
        return _build_tabular_learner(learner, process)
    if learner.follows_paper:
        return _build_single_sample_learner(learner, process)
    return _build_afterstate_learner(learner, process)


def default_flight_steps(learner: Learner, process: Process) -> int:
    """How many steps to train for, on a process from `make_training_process`."""
    steps = process.typical_steps
    if _follows_paper(learner):
        return _PAPER_FLIGHTS * steps
    if learner.tabular:
        flights = max(_TABLE_FLIGHTS, _TABLE_FLIGHTS_PER_STEP * steps)
        to_fill_table = _TABLE_STEPS_PER_STATE * (process.num_states or 0)
        wanted = max(flights * steps, to_fill_table, _MIN_TABLE_STEPS)
        if isinstance(learner, Recipe) and learner.preset is tabular_presets.SM_DISC:
            wanted += int(wanted * _Q_LEARNING_EXTRA_SHARE)
        return process.affordable_steps(min(wanted, _MAX_TABLE_STEPS))
    chooses = isinstance(process, OfferSimulator)
    flights_per_leg = _CHOICE_FLIGHTS_PER_LEG if chooses else _NEURAL_FLIGHTS_PER_LEG
    legs = _count_legs(process)
    wanted = max(flights_per_leg * legs * steps, _MIN_NEURAL_STEPS)
    return process.affordable_steps(min(wanted, _NEURAL_BUDGET // (legs + _STEP_OVERHEAD)))


def _make_choice_process(learner: Learner, scenario: Scenario) -> Simulator:
    if not isinstance(learner, Recipe):
        refuse_segments(scenario, "a learner of your own", "use neural_ac, or a tabular learner")
    if _follows_paper(learner):
        refuse_segments(scenario, "the preset paper", "use the default")
    if learner.tabular:
        return SetSimulator(**vars(make_simulator(scenario, make_set_view(scenario))))
    view = OfferView(scenario, build_offer_search(scenario))
    return OfferSimulator(**vars(make_simulator(scenario, view)))


def _build_tabular_learner(learner: Recipe, process: Process) -> Learner:
    settings = learner.override(_TABULAR_DEFAULTS[learner.preset])
    rule = settings.build(ProcessTraits(process.time_scale(), ends=False))
    if learner.follows_paper:
        return rule
    assert isinstance(rule, TabularLearner)
    steps = process.typical_steps
    patience = _CORNER_PATIENCE_PER_STEP * min(max(steps, _MIN_PATIENT_STEPS), _MAX_PATIENT_STEPS)
    return DetourExploration(CornerInterpolation(rule, patience), flight_steps=float(steps))


def _build_single_sample_learner(learner: Recipe, process: Process) -> Learner:
    # A flight's value is the sum of many steps, and its gradient is larger to match.
    learning_rate = 1 / process.typical_steps**2
    defaults = SingleSampleSettings(objective_type=Objective, learning_rate=learning_rate)
    return learner.override(defaults).build_for_whole_episodes(_NEURAL_TRAITS)


def _build_afterstate_learner(learner: Recipe, process: Process) -> Learner:
    settings = learner.override(_FLIGHT if _count_legs(process) == 1 else _NETWORK)
    return AfterstateActorCritic(
        objective=settings.build_objective(_NEURAL_TRAITS),
        optimizer=settings.optimizer,
        learning_rate=settings.learning_rate,
        entropy=settings.entropy,
        hidden=settings.hidden,
        network=settings.network,
        model=None,
        trace_decay=settings.trace_decay_for(process.typical_steps),
        batch=settings.batch,
        replicas=settings.replicas,
        updates_per_batch=_UPDATES_PER_BATCH,
        risk_aversion=settings.risk_aversion,
    )


def _build_offer_learner(learner: Recipe, process: OfferSimulator) -> Learner:
    for name in _REFUSED_UNDER_CHOICE:
        if name in learner.overrides:
            refuse_segments(process.scenario, f"neural_ac with {name}", "leave it out")
    settings = learner.override(_CHOICE_FLIGHT if _count_legs(process) == 1 else _CHOICE_NETWORK)
    steps = process.typical_steps
    rounds = min(math.ceil(steps / _CHOICE_STEPS_PER_ROUND), _MAX_CHOICE_ROUNDS)
    return OfferLearner(
        objective=settings.build_objective(_NEURAL_TRAITS),
        optimizer=settings.optimizer,
        learning_rate=settings.learning_rate,
        entropy=settings.entropy,
        hidden=settings.hidden,
        network=None,
        model=None,
        trace_decay=settings.trace_decay_for(steps),
        batch=settings.batch,
        replicas=settings.replicas,
        updates_per_batch=_UPDATES_PER_BATCH * rounds,
        view=process.seen_through,
    )


def _follows_paper(learner: Learner) -> bool:
    return isinstance(learner, Recipe) and learner.follows_paper


def _count_legs(process: Process) -> int:
    """One for each feature after the clock. A `ForecastProcess` thus counts as a network."""
    return process.num_features - NUM_CLOCK_FEATURES
