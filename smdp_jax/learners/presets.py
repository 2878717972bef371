"""The learners by their published names."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import optax

from smdp_jax.base.argument_checks import check_choice, check_count, check_number
from smdp_jax.base.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.core.networks import Network
from smdp_jax.learners import compositions as rules
from smdp_jax.learners import defaults
from smdp_jax.learners.recipes import BatchRecipe, Preset, Recipe

PRESETS = ("default", "paper")
_OPTIONS = ("preset", "method", "optimizer", "hidden", "network", "batch")
_POSITIVE = ("discount_rate", "q0", "entropy")
_SHARES = ("critic_decay", "actor_decay", "exploration", "trace_decay")
_NOT_THE_PAPERS = ("critic_decay", "actor_decay", "curiosity", "trace_decay", "batch")


def sm_dcac(
    discount_rate: Any = None,
    *,
    theta: Any = None,
    method: int = 1,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    actor_step: Any = None,
    actor_decay: Any = None,
    q0: Any = None,
    curiosity: Any = None,
) -> Learner:
    """The discounted actor-critic SM-DCAC and, with `theta`, its Methods I and II.

    After a step from i to j under action a, which pays r and takes time t:

        target   = r − θ (r − centre)² + exp(−γ t) J(j)
        J(i)    += μ (target − J(i))
        Q(i, a) += η (target − J(i)), clipped to ±q0

    Numbers may be traced. Those left at None come from the preset and the process.

    Args:
        discount_rate: γ, per unit of time. By default 1% over a typical step, or over a scenario's
            horizon. Where episodes end by themselves it is 0.1% over a step.
        theta: The weight of the variance penalty.
        method: 1 centres the penalty on the mean reward ρ, and 2 on (ρ / τ) t.
        preset: "default", or "paper" for the published state, step sizes and exploration.
        critic_step: μ starts at this and falls as (visits of i)^−`critic_decay`. In the paper's
            preset it is this times log(k + 1) / (k + 1) at step k.
        actor_step: η is this over (visits of i)^`actor_decay` and over the typical error at i, or
            in the paper's preset this over k + 1.
        q0: The limit on preferences, which keeps every action explored.
        curiosity: The share of steps that head for the least tried states and actions.
    """
    return _recipe("sm_dcac", locals())


def sm_ac2(
    theta: Any = None,
    *,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    actor_step: Any = None,
    actor_decay: Any = None,
    q0: Any = None,
    curiosity: Any = None,
) -> Learner:
    """The average-reward actor-critic SM-AC² and, with `theta`, the undiscounted procedure.

    It is `sm_dcac`, whose settings it shares, with the target

        r − θ (r − ρ)² − ψ t + J(j),

    where ψ is the running gain less θ times the running variance. Where episodes end by themselves
    it maximises their total, under a vanishing discount of 0.1% over a typical step.
    """
    return _recipe("sm_ac2", locals())


def sm_disc(
    discount_rate: Any = None,
    *,
    preset: str = "default",
    critic_step: Any = None,
    critic_decay: Any = None,
    exploration: Any = None,
    curiosity: Any = None,
) -> Learner:
    """SM-DISC, which is Q-learning with transition times:

        Q(i, a) += μ (r + exp(−γ t) max Q(j, ·) − Q(i, a))

    `exploration` is the chance of a uniformly random action, which is 1 in the paper's preset. The
    other settings are those of `sm_dcac`, with visits counted by state and action.
    """
    return _recipe("sm_disc", locals())


def neural_ac(
    discount_rate: Any = None,
    *,
    theta: Any = None,
    method: int = 1,
    risk_aversion: Any = None,
    preset: str = "default",
    optimizer: optax.GradientTransformation | None = None,
    learning_rate: Any = None,
    entropy: Any = None,
    trace_decay: Any = None,
    hidden: Sequence[int] | None = None,
    batch: int | None = None,
    network: tuple[Callable[..., Any], Callable[..., Any]] | None = None,
    curiosity: Any = None,
) -> Learner:
    """An MLP actor and critic, under any objective of `sm_dcac` or `sm_ac2`.

    Off scenarios it is PPO (Schulman and others, 2017), with GAE and transition times.

    Numbers may be traced, but for `hidden` and `batch`. Those left at None follow the process.

    Args:
        discount_rate: γ, per unit of time. By default there is none, as in `sm_ac2`, but where
            episodes end by themselves it is 1% over a typical step.
        theta: The weight of the penalty on the variance of one transition's reward.
        method: As in `sm_dcac`. Method 2 needs a discount.
        risk_aversion: The α of an exponential utility of a scenario's whole revenue.
        preset: "default" learns from batches, and "paper" from one transition at a time.
        optimizer: Any of optax's. By default Adam with a falling step, or in the paper's preset
            plain gradient descent.
        learning_rate: Scales the optimizer's steps. It is 1 for an optimizer of your own.
        entropy: The weight of the entropy bonus: on a scenario, a temperature in mean fares. For
            continuous actions it is their first deviation, as a share of half their range.
        trace_decay: The λ of multi-step returns.
        hidden: The sizes of the hidden layers.
        batch: The chains of 256 steps, or a scenario's departures, in one batch.
        network: Your own, for the actor and for the critic: `init(key, inputs, outputs)` gives
            weights for these two sizes, and `apply(weights, x)` maps one vector to the other.
        curiosity: The weight, which soon fades, of reaching unusual features beside that of reward.
    """
    if method == 2 and discount_rate is None:
        raise InputError("Method II is discounted: give a discount_rate")
    return _recipe("neural_ac", locals())


def hdp(
    discount_rate: Any = None,
    *,
    optimizer: optax.GradientTransformation | None = None,
    learning_rate: Any = None,
    exploration: Any = None,
    hidden: Sequence[int] | None = None,
    batch: int | None = None,
    network: tuple[Callable[..., Any], Callable[..., Any]] | None = None,
) -> Learner:
    """Heuristic dynamic programming (Werbos, 1992), for a process that lists its `events`.

    An MLP critic J learns from the exact mean over events, and the policy looks one event ahead:

        residual(i) = max over a of E[r − ψ t + exp(−γ t) J(j)] − J(i)

    Args:
        discount_rate: γ, per unit of time. By default there is none: it maximises the gain or,
            where episodes end, their total.
        optimizer: Any of optax's. By default SOAP with a falling step.
        exploration: The chance of a uniformly random action.
        learning_rate, hidden, batch, network: As in `neural_ac`.
    """
    return _recipe("hdp", locals())


CONSTRUCTORS = {make.__name__: make for make in (sm_dcac, sm_ac2, sm_disc, neural_ac, hdp)}

# By name and preset: what composes the rule, its defaults, and what says how long it trains.
_TABLE: dict[tuple[str, str], tuple[Any, defaults.Defaults, Any]] = {
    ("sm_dcac", "default"): (rules.actor_critic, defaults.SM_DCAC, defaults.table_steps),
    ("sm_ac2", "default"): (rules.actor_critic, defaults.SM_AC2, defaults.table_steps),
    ("sm_disc", "default"): (rules.q_learning, defaults.SM_DISC, defaults.table_steps),
    ("neural_ac", "default"): (rules.ppo, defaults.NEURAL_AC, defaults.neural_steps),
    ("hdp", "default"): (rules.hdp, defaults.HDP, defaults.hdp_steps),
    ("sm_dcac", "paper"): (rules.paper_actor_critic, defaults.PAPER_SM_DCAC, defaults.paper_steps),
    ("sm_ac2", "paper"): (rules.paper_actor_critic, defaults.PAPER_SM_AC2, defaults.paper_steps),
    ("sm_disc", "paper"): (rules.paper_q_learning, defaults.PAPER_SM_DISC, defaults.paper_steps),
    ("neural_ac", "paper"): (
        rules.single_sample,
        defaults.PAPER_NEURAL_AC,
        defaults.paper_neural_steps,
    ),
}
_PRESETS = {key: (Preset(rule, usual), steps) for key, (rule, usual, steps) in _TABLE.items()}


def _recipe(name: str, arguments: dict[str, Any]) -> Recipe:
    label = arguments.get("preset", "default")
    check_choice("preset", label, PRESETS)
    check_choice("method", arguments.get("method", 1), (1, 2))
    for unwanted in _NOT_THE_PAPERS:
        if label == "paper" and arguments.get(unwanted) is not None:
            raise InputError(f"the paper's preset has no such setting: leave out {unwanted}")
    preset, steps = _PRESETS[name, label]
    usual = preset.defaults["any"]
    arguments = arguments | (_layers(arguments) if "optimizer" in usual else {})
    settings = {key: value for key, value in arguments.items() if key not in _OPTIONS}
    for key, value in settings.items():
        share = key in _SHARES or (key == "curiosity" and "optimizer" not in usual)
        check_number(key, value, positive=key in _POSITIVE, most=1 if share else math.inf)
    # A whole number would compile anew, and have no gradient.
    settings |= {key: float(value) for key, value in settings.items() if isinstance(value, int)}
    options = tuple((key, arguments[key]) for key in _OPTIONS if key in arguments)
    fields = settings, options, name, preset, steps
    if "batch" in usual:
        return BatchRecipe(*fields, arguments["batch"] or usual["batch"])
    return Recipe(*fields)


def _layers(arguments: dict[str, Any]) -> dict[str, Any]:
    network, hidden, batch = (arguments[name] for name in ("network", "hidden", "batch"))
    if network is not None and (hidden is not None or not _is_pair_of_functions(network)):
        raise InputError("network is a pair of functions, init and apply, in place of hidden")
    return {
        "network": None if network is None else Network(*network),
        "hidden": None if hidden is None else tuple(check_count("hidden", n) for n in hidden),
        "batch": None if batch is None else check_count("batch", batch, most=4_096),
    }


def _is_pair_of_functions(pair: Any) -> bool:
    return isinstance(pair, Sequence) and len(pair) == 2 and all(map(callable, pair))
