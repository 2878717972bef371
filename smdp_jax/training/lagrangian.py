"""Training under constraints, for any learner: Lagrange multipliers on a slower time scale.

The learner sees the reward r − Σ λ (amount − limit · time), and knows nothing of the limits. Its
run is cut into stages. After each, its policy is simulated without exploration, and each λ rises if
its limit was passed, and otherwise falls (Borkar 2005). The size of the right λ is not known, so a
step grows while it keeps its direction and shrinks when it turns, as in Rprop. A turn starts from
halfway back to the one before.

The learner's policy is deterministic, and so keeps crossing the limits, while the best one is
random. So the policies of the later stages are kept, and `mixtures` makes the result from them.

References:
    Borkar (2005), "An actor-critic algorithm for constrained Markov decision processes".
    Riedmiller and Braun (1993), "A direct adaptive method for faster backpropagation learning".
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.constraints import Prices
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import MixturePolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.loops.plain_loop import map_batched
from smdp_jax.training.key_streams import CONSTRAINT_STREAM
from smdp_jax.training.mixtures import Limits, Measurement, best_within_limits, measure
from smdp_jax.training.run import Run, TrainState
from smdp_jax.training.stages import Pace, scan_stages
from smdp_jax.training.train import (
    TrainingProgress,
    TrainingSchedule,
    learned_policy,
    start_run,
    steps_per_round,
)

# Tuning constants.
TABULAR_LENGTHENING = 8  # of the default steps, as a table is slow to follow a change of prices
_STAGES, _MIN_STAGES = 48, 4
_KEPT_SHARE = 2 / 3  # of the stages, the last ones, whose policies may be mixed
_TRAINING_SHARE = 0.7  # of `max_seconds`. The rest is for mixing
_MIN_STAGE_STEPS, _MAX_STAGE_STEPS = 40_000, 200_000  # of the simulation after each stage
# A multiplier's unit is the size of the reward over that of its amount.
_FIRST_UNITS, _MOST_UNITS = 0.3, 1e4
# The steps of log λ. They never vanish, so that it keeps crossing its best value.
_FIRST_STEP, _LEAST_STEP, _MOST_STEP = 0.4, 0.04, 0.8
_SHRINKING, _GROWTH = 0.5, 1.05


class Multipliers(NamedTuple):
    """The state of the slow time scale. Each is [limits]."""

    values: Array  # λ
    directions: Array  # the sign of the last change, or 0 before the first
    steps: Array  # the size of the last change in log λ
    units: Array
    turns: Array  # the value at which it last turned, or 0 before it has


class ConstrainedState(NamedTuple):
    """What a `TrainState` holds as its `learner`, after training under constraints."""

    inner: PyTree
    multipliers: Multipliers


def train_within_limits(
    key: PRNGKey,
    process: Process,
    learner: Learner,
    state: TrainState | None,
    *,
    schedule: TrainingSchedule,
    pace: Pace,
    limits: dict[str, Numeric],
) -> Run:
    """Train with the multipliers above, and return a run whose policy keeps within the limits."""
    learner = learner.for_changing_rewards()
    bounds = Limits(tuple(limits), jnp.asarray(list(limits.values()), float))
    pauses = np.unique(np.arange(_STAGES + 1) * schedule.rounds // _STAGES).astype(np.int32)
    count, steps = len(pauses) - 1, schedule.rounds * steps_per_round(process, learner)
    if count < _MIN_STAGES:
        least = _MIN_STAGES * steps_per_round(process, learner)
        raise InputError(f"constraints need at least {least:,} steps, and usually far more")
    stage_steps = min(max(steps // count, _MIN_STAGE_STEPS), _MAX_STAGE_STEPS)
    simulation_key = jax.random.fold_in(as_threefry_key(key), CONSTRAINT_STREAM)

    def run_stage(
        carry: tuple[TrainingProgress, Multipliers],
        span: tuple[Array | int, Array | int],
        number: Array | int,
    ) -> tuple[tuple[TrainingProgress, Multipliers], tuple[Policy, Array]]:
        progress, multipliers = carry
        priced, progress = _at_prices(process, learner, bounds, multipliers, progress)
        share = _TRAINING_SHARE * (number + 1) / count
        progress = pace.advance(key, priced, learner, schedule, progress, span, share)
        policy = _policy_so_far(process, learner, bounds, multipliers, progress.state.learner)
        stage_key = jax.random.fold_in(simulation_key, progress.state.rounds)
        measured = measure(stage_key, process, policy, bounds, stage_steps)
        return (progress, _adjust(multipliers, measured, bounds)), (policy, multipliers.values)

    multipliers = Multipliers(*jnp.zeros((len(Multipliers._fields), len(limits))))
    if state is not None and isinstance(state.learner, ConstrainedState):
        state, multipliers = state._replace(learner=state.learner.inner), state.learner.multipliers
        if multipliers.values.shape != bounds.values.shape:
            raise InputError("state comes from a run with another number of constraints")
    first = start_run(key, process.with_prices(_prices(bounds, multipliers)), learner, state)
    (progress, multipliers), (policies, values) = scan_stages(
        run_stage, (first, multipliers), pauses
    )

    kept = jax.tree.map(lambda leaf: leaf[-round(_KEPT_SHARE * count) :], policies)
    best = best_within_limits(simulation_key, process, kept, bounds, steps)
    priced, progress = _at_prices(process, learner, bounds, multipliers, progress)
    run = pace.finish(key, priced, learner, schedule, progress)
    return dataclasses.replace(
        run,
        _policy=_list_probabilities_if_possible(process, best.policy),
        state=run.state._replace(learner=ConstrainedState(run.state.learner, multipliers)),
        averages=bounds.by_name(best.averages),
        multipliers=bounds.by_name(values[count // 2 :].mean(axis=0)),
        _limits=bounds.by_name(bounds.values),
        _is_within=bounds.by_name(best.is_within),
    )


def _prices(limits: Limits, multipliers: Multipliers) -> Prices:
    return Prices(limits.by_name(multipliers.values), (multipliers.values * limits.values).sum())


@jax.jit
def _at_prices(
    process: Process,
    learner: Learner,
    limits: Limits,
    multipliers: Multipliers,
    progress: TrainingProgress,
) -> tuple[Process, TrainingProgress]:
    """The process at these prices, and the run made ready to go on there."""
    priced = process.with_prices(_prices(limits, multipliers))
    state = progress.state._replace(learner=learner.resumed(progress.state.learner, priced))
    return priced, progress._replace(state=state)


@jax.jit
def _policy_so_far(
    process: Process, learner: Learner, limits: Limits, multipliers: Multipliers, state: PyTree
) -> Policy:
    prices = _prices(limits, multipliers)
    policy = learned_policy(process.with_prices(prices), learner, state)
    return jax.lax.stop_gradient(policy.learned_at(prices, process.view))


@jax.jit
def _adjust(multipliers: Multipliers, measured: Measurement, limits: Limits) -> Multipliers:
    """Move each multiplier by one step."""
    values, directions, steps, units, turns = multipliers
    sizes = jnp.maximum(abs(measured.averages), abs(limits.values))
    own_units = jnp.where(measured.scale > 0, measured.scale, 1) / jnp.where(sizes > 0, sizes, 1)
    units = jnp.where(values > 0, units, own_units)
    is_over = measured.averages > limits.values
    # Until its limit is first passed, a multiplier stays at 0.
    new_directions = jnp.where(is_over, 1.0, -1.0) * (is_over | (values > 0))
    steps *= jnp.where(new_directions == directions, _GROWTH, _SHRINKING)
    steps = jnp.where(values > 0, steps.clip(_LEAST_STEP, _MOST_STEP), _FIRST_STEP)
    # A learner lags, so λ has overshot when it turns, and by about as much each way.
    is_turning = new_directions * directions < 0
    origins = jnp.where(is_turning & (turns > 0), jnp.sqrt(values * turns), values)
    turns = jnp.where(is_turning, values, turns)
    moved = jnp.minimum(origins * jnp.exp(new_directions * steps), _MOST_UNITS * units)
    values = jnp.where(values > 0, moved, is_over * _FIRST_UNITS * units)
    return Multipliers(values, new_directions, steps, units, turns)


@jax.jit
def _list_probabilities_if_possible(process: Process, policy: Policy) -> Array | Policy:
    """Return [states, actions] probabilities where a run without constraints gives an array."""
    observations = process.all_observations()
    if (
        observations is None
        or observations.allowed.ndim != 2
        or not isinstance(policy, MixturePolicy)
    ):
        return policy
    return map_batched(policy.action_probabilities, observations)
