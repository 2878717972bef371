"""`neural_ac`, whose actor and critic are networks.

The public function comes first. The settings follow, each with a `build` that composes the rule,
and then the defaults for each kind of process. Their numbers are tuning constants.
"""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import optax

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Numeric
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import Network
from smdp_jax.core.process import Process
from smdp_jax.learners.neural.ppo import PPO
from smdp_jax.learners.neural.single_sample import SingleSampleActorCritic
from smdp_jax.learners.objectives import CentredObjective, Objective
from smdp_jax.learners.presets.neural_arguments import (
    NetworkFunctions,
    check_batch,
    check_hidden,
    check_network,
    check_switches,
    choose_action_form,
)
from smdp_jax.learners.recipes import (
    PRESETS,
    LearnerSettings,
    Preset,
    ProcessTraits,
    Recipe,
    make_recipe,
    refuse_in_paper_preset,
)

# Each optimiser's step size starts at 1. A learner scales it by its `learning_rate`, which can
# then be traced and swept. A step size that falls sooner leaves less noise in the weights, and less
# time to correct them.
_SGD = optax.sgd(1.0)
_ADAM = optax.adam(lambda updates: jax.lax.rsqrt(1 + updates / 300), b2=0.99)
_FAST_DECAYING_ADAM = optax.adam(lambda updates: 1 / (1 + updates / 500), b2=0.99)
_STEADY_ADAM = optax.adam(1.0, b2=0.99)

_EPISODE_DISCOUNT = 0.01  # over a typical step

# The default length of training.
_PAPER_STEPS = 200_000
_PPO_STEPS = 1_000_000
_PPO_LONG_STEPS = 4_000_000  # with events or continuous actions


def neural_ac(
    discount_rate: Numeric | None = None,
    *,
    theta: Numeric | None = None,
    method: int = 1,
    risk_aversion: Numeric | None = None,
    preset: str = "default",
    optimizer: optax.GradientTransformation | None = None,
    learning_rate: Numeric | None = None,
    entropy: Numeric | None = None,
    trace_decay: Numeric | None = None,
    hidden: Sequence[int] | None = None,
    batch: int | None = None,
    network: NetworkFunctions | None = None,
    curiosity: Numeric | None = None,
    parts: bool | None = None,
) -> Learner:
    """An actor and a critic that are multilayer perceptrons (MLPs) on a process's features.

    It can optimise any objective of `sm_dcac` or `sm_ac2`. After a step from state i to state j
    that earns r and takes time t, the temporal-difference error of the critic J is::

        δ = r − θ (r − centre)² − ψ t + exp(−γ t) J(j) − J(i)

    On a scenario, the critic values the state just after each decision, and the actor is fitted to
    the critic's ranking of the actions. On any other process the learner is proximal policy
    optimisation (PPO), with advantages that are discounted sums of δ.

    Every numeric setting is a scalar. One left at None gets a default that depends on the preset
    and the process. By default `train` runs 1 million steps, or 4 million if the process has
    `events` or continuous actions. The paper's preset runs 200,000. For scenarios, see `train`.

    Args:
        discount_rate: The discount rate γ, per unit time. By default there is no discount, as in
            `sm_ac2`. On a process with episodes, other than a scenario, the default amounts to 1%
            per typical step. If its actions are continuous, that default falls from 3% to 0.01%
            during training.
        theta: The penalty θ on the variance of one step's reward, in units of 1 / reward.
        method: 1 or 2, which sets the centre of that penalty, as in `sm_dcac`. Method 2 needs a
            `discount_rate`.
        risk_aversion: For a scenario, the risk aversion α of an exponential utility of a
            departure's total revenue, in units of 1 / money.
        preset: "default" learns from batches, and "paper" from one transition at a time.
        optimizer: An optax optimiser. By default it is Adam with a falling step size or, in the
            paper's preset, plain gradient descent.
        learning_rate: A factor that multiplies the optimiser's steps. If you give an `optimizer`,
            it is 1 by default.
        entropy: A number that sets how much the actor explores. Usually it is the weight of the
            entropy bonus. On a scenario it is a softmax temperature or, if customers choose, the
            scale of the exploration noise, as a multiple of the mean net fare. For continuous
            actions it is their initial standard deviation, as a fraction of half their range.
        trace_decay: The λ of multi-step returns, from 0 to 1.
        hidden: A sequence with the number of units in each hidden layer.
        batch: The number of chains that are simulated side by side for one batch, each for 256
            steps. By default 8. On a scenario it is the number of departures per batch, by default
            16.
        network: Your own network, used for both the actor and the critic, in place of `hidden`. It
            is a pair of functions: `init(key, inputs, outputs)` returns the weights for these
            numbers of inputs and outputs, and `apply(weights, x)` maps an [inputs] vector to an
            [outputs] one.
        curiosity: The weight, relative to the reward, of a bonus for reaching states with unusual
            features. The bonus fades early in training.
        parts: For an action with several parts, whether to choose each on its own, at a cost that
            grows with the sum of their options. If False, every combination is an action. By
            default it is True if `allowed` gives a mask for each part, or if there is no `allowed`
            and there are over 32 combinations.

    Returns:
        A learner for `train` or `sweep`, or for a loop of your own. After training, `run.critic` is
        a `Critic`, which you call on features to get values.

    Raises:
        InputError: If a number is out of range, if Method 2 has no discount, or if the paper's
            preset is given `trace_decay`, `batch` or `curiosity`.

    Note:
        The learner is a pytree whose leaves are the numeric arguments that you give, so they may be
        traced by `jit`, `vmap` and `grad`. `method`, `preset`, `optimizer`, `hidden`, `batch`,
        `network` and `parts` are static.

    Example:
        Action 0 stays and action 1 moves. Staying earns 1 in state 0, and 3 in state 1.

        >>> import jax, numpy as np, smdp_jax as sj
        >>> model = sj.finite_smdp([np.eye(2), 1 - np.eye(2)], np.array([[1.0, 0], [3, 0]]))
        >>> learner = sj.neural_ac(hidden=[8], learning_rate=0.02)
        >>> sj.train(jax.random.key(0), model, learner, steps=40_000).policy.tolist()
        [1, 0]

    References:
        Schulman and others (2017), "Proximal Policy Optimization Algorithms".
        Gosavi (2007), "Adaptive Critics for Airline Revenue Management", POMS, section 5.
    """
    if method == 2 and discount_rate is None:
        raise InputError("Method II is discounted: give a discount_rate")
    check_choice("preset", preset, PRESETS)
    check_choice("method", method, (1, 2))
    paper = preset == "paper"
    if paper:
        refuse_in_paper_preset(curiosity=curiosity, trace_decay=trace_decay, batch=batch)
    own_network = check_network(network, hidden)
    hidden, batch = check_hidden(hidden), check_batch(batch)
    return make_recipe(
        PAPER_NEURAL_AC if paper else NEURAL_AC,
        settings={
            "discount_rate": discount_rate,
            "theta": theta,
            "risk_aversion": risk_aversion,
            "learning_rate": learning_rate,
            "entropy": entropy,
            "trace_decay": trace_decay,
            "curiosity": curiosity,
        },
        options={
            "preset": preset,
            "method": method,
            "optimizer": optimizer,
            "hidden": hidden,
            "network": own_network,
            "batch": batch,
            **check_switches(parts=parts),
        },
        batch=None if paper else batch or PPOSettings.batch,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class NeuralSettings(LearnerSettings):
    """What the presets of `neural_ac` share. That function describes its own arguments."""

    objective_type: type[Objective] = CentredObjective
    risk_aversion: Numeric | None = None
    optimizer: optax.GradientTransformation = _ADAM
    learning_rate: Numeric = 0.005
    entropy: Numeric = 0.05
    hidden: tuple[int, ...] | None = None  # None leaves the sizes to the architecture
    network: Network | None = None

    def _refuse_risk_aversion(self) -> None:
        if self.risk_aversion is not None:
            raise InputError(
                "risk_aversion applies only to the revenue of a scenario: for any other process "
                "use theta"
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class PPOSettings(NeuralSettings):
    """The default preset of `neural_ac`."""

    trace_decay: Numeric = 0.7
    curiosity: Numeric = 1.0
    batch: int = 8
    updates_per_batch: int = 8
    # A heavier discount over a typical step, which fades to `default_discount` early in training.
    initial_discount: float | None = None
    barrier: float | None = None

    def build(self, traits: ProcessTraits) -> PPO:
        self._refuse_risk_aversion()
        initial_rate = None
        if self.initial_discount is not None and self.discount_rate is None:
            initial_rate = traits.to_rate(self.initial_discount)
        return PPO(
            objective=self.build_objective(traits),
            optimizer=self.optimizer,
            learning_rate=self.learning_rate,
            entropy=self.entropy,
            hidden=self.hidden,
            network=self.network,
            model=traits.model,
            trace_decay=self.trace_decay,
            batch=self.batch,
            replicas=1,
            updates_per_batch=self.updates_per_batch,
            curiosity=self.curiosity,
            initial_discount_rate=initial_rate,
            barrier=self.barrier,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SingleSampleSettings(NeuralSettings):
    """The paper's preset of `neural_ac`."""

    optimizer: optax.GradientTransformation = _SGD
    learning_rate: Numeric = 0.002
    entropy: Numeric = 0.2

    def build(self, traits: ProcessTraits) -> SingleSampleActorCritic:
        self._refuse_risk_aversion()
        if traits.continuous:
            raise InputError("the paper's preset has no continuous actions: use the default")
        return self.build_for_whole_episodes(traits)

    def build_for_whole_episodes(self, traits: ProcessTraits) -> SingleSampleActorCritic:
        """The rule with its risk aversion, which is about the total reward of an episode."""
        return SingleSampleActorCritic(
            objective=self.build_objective(traits),
            optimizer=self.optimizer,
            learning_rate=self.learning_rate,
            entropy=self.entropy,
            hidden=self.hidden,
            network=self.network,
            model=traits.model,
            risk_aversion=self.risk_aversion,
        )


def _ppo_defaults(traits: ProcessTraits) -> PPOSettings:
    """Each trait that holds changes some settings, and a later one overrules an earlier one."""
    settings = PPOSettings()
    if traits.ends:
        # What an episode pays often comes only at its end, so errors are carried further back.
        settings = dataclasses.replace(
            settings,
            objective_type=Objective,
            default_discount=_EPISODE_DISCOUNT,
            entropy=0.02,
            trace_decay=0.9,
        )
    if traits.model is not None:
        # Errors that are exact means over events have little noise, so traces can be long.
        settings = dataclasses.replace(
            settings, optimizer=_FAST_DECAYING_ADAM, entropy=0.01, trace_decay=0.95, curiosity=0.0
        )
    if traits.continuous:
        settings = dataclasses.replace(
            settings,
            optimizer=_FAST_DECAYING_ADAM,
            learning_rate=0.003,
            entropy=0.5,
            trace_decay=0.7,
            curiosity=0.0,
        )
    if traits.continuous and traits.ends:
        # A short horizon at first finds a movement, such as a pendulum's swing. A long one is
        # needed in the end, for example to value the last unit of a stock.
        settings = dataclasses.replace(settings, default_discount=0.0001, initial_discount=0.03)
    return settings


def _ppo_defaults_for_changing_rewards(traits: ProcessTraits) -> PPOSettings:
    """An actor cannot change its mind once its steps have shrunk, or it is sure of an action."""
    return dataclasses.replace(_ppo_defaults(traits), optimizer=_STEADY_ADAM, barrier=5.0)


def _single_sample_defaults(traits: ProcessTraits) -> SingleSampleSettings:
    if traits.ends:
        return SingleSampleSettings(objective_type=Objective, default_discount=_EPISODE_DISCOUNT)
    return SingleSampleSettings()


def _steps_for_ppo(process: Process) -> int:
    return (
        _PPO_LONG_STEPS
        if isinstance(process.actions, BoxSpace) or process.lists_events
        else _PPO_STEPS
    )


def _steps_for_single_sample(process: Process) -> int:
    return _PAPER_STEPS


def _prepare(process: Process, recipe: Recipe) -> tuple[Process, Learner]:
    return choose_action_form(process, recipe.arguments["parts"]), recipe


_ppo_preset = functools.partial(
    Preset, neural_ac, default_steps=_steps_for_ppo, tabular=False, prepare=_prepare
)
NEURAL_AC = _ppo_preset(
    _ppo_defaults, for_changing_rewards=_ppo_preset(_ppo_defaults_for_changing_rewards)
)
PAPER_NEURAL_AC = Preset(
    neural_ac, _single_sample_defaults, _steps_for_single_sample, tabular=False, prepare=_prepare
)
