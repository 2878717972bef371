"""`hdp`, the learner that reads a process's events, and its choice between two rules.

The numbers here are tuning constants.
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar

import jax
import optax

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Numeric, PyTree
from smdp_jax.core.actions import BoxSpace, PartsSpace, VectorSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import Network
from smdp_jax.core.process import Process
from smdp_jax.learners.neural.hdp_actor import ActorHDP, steps_per_sample
from smdp_jax.learners.neural.hdp_base import HDPBase
from smdp_jax.learners.neural.hdp_lookahead import LookaheadHDP
from smdp_jax.learners.neural.option_values import (
    count_lookahead_valuations,
    count_options_and_events,
    count_valuations,
)
from smdp_jax.learners.neural.soap import scale_by_soap
from smdp_jax.learners.objectives import DifferentialObjective, Objective
from smdp_jax.learners.presets.neural_arguments import (
    NetworkFunctions,
    check_batch,
    check_hidden,
    check_network,
    check_switches,
    choose_action_form,
)
from smdp_jax.learners.recipes import LearnerSettings, Preset, ProcessTraits, Recipe, make_recipe
from smdp_jax.processes.clock_process import ClockProcess
from smdp_jax.processes.phase_process import PhaseProcess

# Its step size starts at 1, and is scaled by `learning_rate`, which can then be traced and swept.
_SOAP = optax.chain(
    scale_by_soap(), optax.scale_by_learning_rate(lambda updates: 1 / (1 + updates / 1_000))
)

_MAX_LOOKAHEAD_VALUATIONS = 64  # for one decision
# With more, and several servers to choose for, the gated critic does better than the lookahead's.
_MAX_SMALL_FEATURES = 4

# The default length of training by lookahead.
_STEPS_PER_FEATURE = 650_000
_EVALUATIONS_PER_FEATURE = 50_000_000  # of the critic, one for each action and event of a step
_MIN_FEATURES, _MAX_FEATURES = 3, 12  # that count towards the length
_MIN_STEPS = 400_000

# And with an actor. The work is in valuations, each times the features plus a fixed cost.
_MAX_SAMPLES, _MIN_SAMPLES = 2_500_000, 400_000  # states that are learned from
_WORK = 7e9
_FIXED_COST_IN_FEATURES = 20

# With an actor, a process of few features runs fewer chains, and so learns from more of its steps.
_CHAINS_PER_FEATURE = 16


def hdp(
    discount_rate: Numeric | None = None,
    *,
    optimizer: optax.GradientTransformation | None = None,
    learning_rate: Numeric | None = None,
    exploration: Numeric | None = None,
    hidden: Sequence[int] | None = None,
    batch: int | None = None,
    network: NetworkFunctions | None = None,
    actor: bool | None = None,
    parts: bool | None = None,
) -> Learner:
    """Heuristic dynamic programming, for a process that lists its `events`.

    The critic J is a quadratic form with learned corrections. It is trained by gradient descent on
    the squared Bellman residual, in which the mean over the events is computed exactly::

        residual(i) = max over a of E[r − ψ t + exp(−γ t) J(j)] − J(i)

    ψ is the gain. The state space may be unbounded, so this learner suits networks of queues and
    inventories. On a small process the policy takes the action that attains the maximum. On a large
    one, or where clocks or `features` hide a part of the state, an actor network learns the choice
    from the critic. It sees the features alone. Clocks are modelled by phases during training.

    Every numeric setting is a scalar. One left at None gets a default that needs no tuning. By
    default `train` runs 0.4 to 20 million steps, depending on the size of the process, which takes
    from half a minute to a few minutes on one core. It warns if the run has not settled, or if the
    process seems unstable.

    Args:
        discount_rate: The discount rate γ, per unit time. By default there is no discount, and the
            learner maximises the gain or, if episodes end, the total reward of an episode.
        optimizer: An optax optimiser. By default it is SOAP with a falling step size.
        learning_rate: A factor that multiplies the optimiser's steps. If you give an `optimizer`,
            it is 1 by default.
        exploration: The probability of a uniformly random action.
        hidden: A sequence with the number of units in each hidden layer of the MLPs.
        batch: The number of chains that are simulated side by side for one batch, each for 256
            steps. By default 32, or with an actor 16 to 128, by the number of features.
        network: Your own network in place of the MLP, as in `neural_ac`.
        actor: Whether to learn an actor. By default there is one if something is hidden, if the
            action is chosen in parts, if it has several parts and there are over 4 features, or if
            a lookahead would value over 64 next states.
        parts: For an action with several parts, whether to choose each on its own, at a cost that
            grows with the sum of their options. If False, every combination is an action. By
            default it is True if `allowed` gives a mask for each part, or if there is no `allowed`
            and there are over 32 combinations.

    Returns:
        A learner for `train` or `sweep`. After training, `run.critic` is a `Critic`, which you call
        on features to get values.

    Raises:
        InputError: If a number is out of range. Training raises it if the process has no `events`,
            has continuous actions, or needs an actor that `actor=False` forbids.

    Note:
        The learner is a pytree whose leaves are the numeric arguments that you give, so they may be
        traced by `jit`, `vmap` and `grad`. The other arguments are static.
        Differentiating the trained critic gives the derivative of the solution of Bellman's
        equation. It does not differentiate through the steps of training.

    Example:
        Pass the learner to `train`, with a process that was made with `events=`.

        >>> import smdp_jax as sj
        >>> sj.hdp(0.05, hidden=[16, 16])
        hdp(discount_rate=0.05, hidden=(16, 16))

    References:
        Werbos (1992), "Approximate Dynamic Programming for Real-Time Control and Neural Modeling".
        Baird (1995), "Residual Algorithms: Reinforcement Learning with Function Approximation".
    """
    own_network = check_network(network, hidden)
    hidden, batch = check_hidden(hidden), check_batch(batch)
    return make_recipe(
        _WITH_ACTOR if actor else _BY_LOOKAHEAD,
        settings={
            "discount_rate": discount_rate,
            "learning_rate": learning_rate,
            "exploration": exploration,
        },
        options={
            "optimizer": optimizer,
            "hidden": hidden,
            "network": own_network,
            "batch": batch,
            **check_switches(actor=actor, parts=parts),
        },
        batch=batch or (ActorSettings if actor else LookaheadSettings).batch,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class LookaheadSettings(LearnerSettings):
    """The settings of `hdp` without an actor. That function describes its own arguments."""

    rule: ClassVar[type[HDPBase[PyTree]]] = LookaheadHDP

    optimizer: optax.GradientTransformation = _SOAP
    learning_rate: Numeric = 0.01
    exploration: Numeric = 0.03
    hidden: tuple[int, ...] | None = None
    network: Network | None = None
    trace_decay: float = 0.98
    batch: int = 32
    updates_per_batch: int = 32
    initial_discount: float = 0.02
    discount_half_life: int = 50

    def build(self, traits: ProcessTraits) -> HDPBase[PyTree]:
        if traits.model is None or traits.continuous:
            raise InputError(
                "hdp needs a process with events= and num_actions, and takes clocks only through "
                "train or sweep: otherwise use neural_ac"
            )
        if isinstance(traits.model.actions, PartsSpace) and self.rule is LookaheadHDP:
            raise InputError("hdp needs an actor to choose an action in parts: set actor=True")
        # An episode that is only cut off is part of a long run, and so has a gain.
        finishes = getattr(traits.model, "finishes", traits.ends)
        objective_type = Objective if finishes else DifferentialObjective
        return self.rule(
            objective=objective_type(self.discount_rate),
            optimizer=self.optimizer,
            learning_rate=self.learning_rate,
            entropy=0.0,  # it explores by random actions
            hidden=self.hidden,
            network=self.network,
            model=traits.model,
            trace_decay=self.trace_decay,
            batch=self.batch,
            replicas=1,
            updates_per_batch=self.updates_per_batch,
            exploration=self.exploration,
            time_scale=not_none(traits.time_scale),
            initial_discount=self.initial_discount,
            discount_half_life=self.discount_half_life,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class ActorSettings(LookaheadSettings):
    """The settings of `hdp` with an actor."""

    rule = ActorHDP

    trace_decay: float = 0.85  # from one sample to the next
    batch: int = 128
    updates_per_batch: int = 8
    initial_discount: float = 0.01


def _prepare(process: Process, recipe: Recipe) -> tuple[Process, Learner]:
    """Choose the form of the actions, the model of the clocks, and the rule."""
    if not process.lists_events or isinstance(process.actions, BoxSpace):
        return process, recipe  # `build` refuses it, with a message
    actor, parts = recipe.arguments["actor"], recipe.arguments["parts"]
    if actor is False:
        if process.has_clocks_with_memory:
            raise InputError("hdp needs an actor for clocks with memory: leave out actor=False")
        return choose_action_form(process, bool(parts)), recipe

    process = choose_action_form(process, parts)
    if isinstance(process, ClockProcess) and process.has_clocks_with_memory:
        # Holding an action would add a feature for each option of each part.
        holds = process.restarts_clocks or not isinstance(process.actions, PartsSpace)
        process = PhaseProcess.of(process, holds_actions=holds)
    needs_actor = (
        isinstance(process, PhaseProcess)
        or isinstance(process.actions, PartsSpace)
        or (isinstance(process.actions, VectorSpace) and process.num_features > _MAX_SMALL_FEATURES)
        or _count_hidden_features(process) > 0
        or count_lookahead_valuations(process) > _MAX_LOOKAHEAD_VALUATIONS
    )
    if not (actor or needs_actor):
        return process, recipe
    batch = recipe.arguments["batch"] or _default_chains(process)
    return process, recipe.with_settings(actor=True, batch=batch)


def _count_hidden_features(process: Process) -> int:
    observation, _ = process.transition_shapes()
    return jax.eval_shape(process.hidden_features, observation.context).size


def _steps_by_lookahead(process: Process) -> int:
    """More for more features, and fewer where a step has many actions and events to value."""
    if not process.lists_events:  # `build` refuses it, with a message
        return 1
    _, events = count_options_and_events(process)
    evaluations_per_step = process.num_actions * events
    per_feature = min(_STEPS_PER_FEATURE, _EVALUATIONS_PER_FEATURE // evaluations_per_step)
    features = min(max(process.num_features, _MIN_FEATURES), _MAX_FEATURES)
    return max(per_feature * features, _MIN_STEPS)


def _steps_with_actor(process: Process) -> int:
    """As many as a fixed amount of work allows, with the default number of chains."""
    if not process.lists_events or isinstance(process.actions, BoxSpace):
        return 1
    features = process.num_features + _count_hidden_features(process)
    affordable = int(_WORK / (count_valuations(process) * (features + _FIXED_COST_IN_FEATURES)))
    samples = min(max(affordable, _MIN_SAMPLES), _MAX_SAMPLES)
    return samples * steps_per_sample(_default_chains(process))


def _default_chains(process: Process) -> int:
    return min(_CHAINS_PER_FEATURE << (process.num_features - 1).bit_length(), ActorSettings.batch)


_BY_LOOKAHEAD = Preset(
    hdp, lambda _: LookaheadSettings(), _steps_by_lookahead, tabular=False, prepare=_prepare
)
_WITH_ACTOR = Preset(
    hdp, lambda _: ActorSettings(), _steps_with_actor, tabular=False, prepare=_prepare
)
