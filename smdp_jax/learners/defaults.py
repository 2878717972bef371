"""Every learner's defaults, by the kind of process. A later kind overrules an earlier one.

A `discount` is over one typical step, or over a scenario's horizon. `pricing` is the objective's
class, which says what time costs. On a scenario, errors are carried back over its steps ÷ `traces`.
"""

from typing import Any

import jax
import optax

from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.process import Process
from smdp_jax.learners.neural.soap import soap
from smdp_jax.learners.objectives import CentredObjective, DifferentialObjective, Objective
from smdp_jax.learners.tabular.lookup_tables import any_action, best_action

Defaults = dict[str, dict[str, Any]]

DEFAULT_DISCOUNT = 0.01
SGD = optax.sgd(1.0)
ADAM = optax.adam(lambda count: jax.lax.rsqrt(1 + count / 300), b2=0.99)
SETTLING_ADAM = optax.adam(lambda count: 1 / (1 + count / 500), b2=0.99)
SOAP = optax.chain(soap(), optax.scale_by_learning_rate(lambda count: 1 / (1 + count / 1_000)))


def _amended(base: Defaults, **changes: dict[str, Any]) -> Defaults:
    return {kind: base.get(kind, {}) | changes.get(kind, {}) for kind in base | changes}


_TABLE: Defaults = {
    "any": {"pricing": DifferentialObjective, "discount": DEFAULT_DISCOUNT, "curiosity": 0.3}
    | {"critic_step": 1.0, "critic_decay": 0.6},
    # A price on time would be a reward or a cost of ending. With no discount at all, going round
    # in circles for ever could tie with reaching a goal.
    "episodes": {"pricing": Objective, "discount": 0.001},
    "flight": {"pricing": CentredObjective, "curiosity": None, "patience": 1.0},
}
SM_DCAC = _amended(
    _TABLE,
    any={"patience": 4, "actor_step": 0.3, "actor_decay": 0.3}
    | {"q0": 2.0, "lead": 0.5, "evaluates": best_action},
    flight={"q0": 2.5, "lead": 1.0, "evaluates": any_action},
)
SM_AC2 = _amended(SM_DCAC, any={"discount": None}, flight={"discount": 0.0})
# A maximum over noisy values is biased upwards, and there is no actor to average out the noise.
SM_DISC = _amended(
    _TABLE,
    any={"patience": 2, "exploration": 0.1},
    flight={"critic_decay": 0.7, "exploration": 0.07, "more_flights": 0.5},
)

_PAPER: Defaults = {
    "any": {"pricing": Objective, "discount_rate": 0.01, "critic_step": 1.0},
    "flight": {"critic_step": 0.01},  # §4.1
}
PAPER_SM_DCAC = _amended(_PAPER, any={"actor_step": 0.001, "q0": 1e6}, flight={"actor_step": 0.01})
PAPER_SM_AC2 = _amended(
    PAPER_SM_DCAC,
    any={"pricing": CentredObjective, "discount_rate": None},
    episodes={"pricing": Objective},
)
PAPER_SM_DISC = _amended(_PAPER, any={"exploration": 1.0})

_NEURAL: Defaults = {
    "any": {"pricing": CentredObjective, "hidden": None, "network": None},
    "episodes": {"pricing": Objective, "discount": 0.01},
    "flight": {"pricing": Objective},  # every flight lasts as long, so time needs no price
}
PAPER_NEURAL_AC = _amended(_NEURAL, any={"optimizer": SGD, "learning_rate": 0.002, "entropy": 0.2})
NEURAL_AC = _amended(
    _NEURAL,
    any={"optimizer": ADAM, "learning_rate": 0.005, "entropy": 0.05, "trace_decay": 0.7}
    | {"curiosity": 1.0, "batch": 8, "descents": 8},
    # What an episode pays often comes only at its end, so errors are carried further back.
    episodes={"entropy": 0.02, "trace_decay": 0.9},
    events={"curiosity": 0.0, "optimizer": SETTLING_ADAM, "entropy": 0.01, "trace_decay": 0.95},
    continuous={"optimizer": SETTLING_ADAM, "learning_rate": 0.003, "entropy": 0.5}
    | {"trace_decay": 0.7, "curiosity": 0.0},
    # A short sight finds a swing or a gait, and a long one is needed to price the last seat.
    continuous_episodes={"discount": 0.0001, "first_discount": 0.03},
    flight={"learning_rate": 0.01, "traces": 10, "batch": 16},
    # Several legs make prices noisier and finer, so they get smaller steps and shorter traces.
    network={"learning_rate": 0.004, "entropy": 0.08, "traces": 40},
    choice={"learning_rate": 0.005, "entropy": 0.1, "traces": 8},
    network_choice={"learning_rate": 0.003, "entropy": 0.12, "traces": 40},
)
HDP: Defaults = {
    "any": {"optimizer": SOAP, "learning_rate": 0.01, "exploration": 0.03, "trace_decay": 0.98}
    | {"hidden": None, "network": None, "batch": 32, "descents": 32},
}


def table_steps(process: Process) -> int:
    """Enough for each state and action, and for values to travel back through an episode."""
    pairs = (process.num_states or 0) * process.num_actions
    return min(max(2_000 * pairs, 3_000_000 if process.ends else 1_000_000), 50_000_000)


def paper_steps(process: Process) -> int:
    return 1_000_000


def paper_neural_steps(process: Process) -> int:
    return 200_000


def neural_steps(process: Process) -> int:
    return 4_000_000 if isinstance(process.actions, BoxSpace) or process.lists_events else 1_000_000


def hdp_steps(process: Process) -> int:
    """More for more features, and fewer where a step has many actions and events to weigh."""
    if not process.lists_events:  # which is refused later
        return 1
    state = process.transition_shapes()[0].context
    events = jax.eval_shape(process.successors, state, process.actions.default_action()).weight.size
    each = min(650_000, 50_000_000 // (process.num_actions * events))
    return max(each * min(max(process.num_features, 3), 12), 400_000)
