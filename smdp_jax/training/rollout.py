"""Rollouts: stepping through one block of noise, with a learner or with a fixed policy.

These are the innermost loops of the library. `explore` is the one of training, and starts a new
episode whenever one ends. `follow_policy` is the one of evaluation, and stops counting at the end
of an episode. Both check every step, and record the first that fails as a `Fault`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Flag, Numeric, PRNGKey, PyTree
from smdp_jax.core.actions import BoxSpace, PartsSpace
from smdp_jax.core.faults import Fault, FaultCause, StepCheck, first_failed_check, nan_on_fault
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import NeuralPolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import step_key
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.loops.dispatch import scan

# Streams of `step_key`. A process draws from stream 0.
_ACTION_STREAM = 1
_RESTART_STREAM = 2


@stored("Totals", fields="reward time steps episodes returns")
class StepTotals(NamedTuple):
    """Sums over a run of steps. Each is a [] float, or has leading axes for several runs."""

    reward: Array
    time: Array
    steps: Array
    episodes: Array  # how many ended
    returns: Array  # of the episodes that ended, each counted from its start

    @staticmethod
    def zeros(*shape: int) -> "StepTotals":
        """Return the totals of no steps."""
        return StepTotals(*jnp.zeros((len(StepTotals._fields), *shape)))


# Python numbers, from which a loop starts without any operation to trace.
_NO_TOTALS = StepTotals._make([0.0] * len(StepTotals._fields))


@stored("Place", fields="state age=episode_steps earned=episode_return")
class RolloutState(NamedTuple):
    """A process's state, with the counts that let an episode run on from one block to the next."""

    state: PyTree
    episode_steps: Array | int = 0  # [] since the episode began, for `max_episode_steps`
    episode_return: Numeric = 0.0  # [] the reward of those steps


def initial_rollout_state(process: Process, key: PRNGKey) -> RolloutState:
    """Return the state before a process's first block."""
    return RolloutState(process.initial(key), jnp.int32(0), jnp.zeros(()))


def draw_blocks(process: Process, keys: PRNGKey) -> PyTree:
    """Return a block of noise for each of [blocks] keys, stacked along a leading axis."""
    # A whole episode's noise is drawn in vectors already, so a CPU gains nothing from `vmap`.
    if process.block_is_episode and jax.default_backend() == "cpu":
        return jax.lax.map(process.draw, keys)
    return jax.vmap(process.draw)(keys)


# With a learner


class ExploredBlock(NamedTuple):
    """What a learner did in one block."""

    learner_state: PyTree
    rollout: RolloutState  # where the next block starts
    totals: StepTotals
    fault: Fault
    transitions: Transition | None  # [block_size, ...], unless they were learned from at once


class _ExploreCarry(NamedTuple):
    learner_state: PyTree  # `None` where it does not change, so that the loop need not carry it
    rollout: RolloutState
    observation: Observation
    totals: StepTotals
    fault: Fault


def explore(
    process: Process,
    learner: Learner,
    learner_state: PyTree,
    rollout: RolloutState,
    noise: PyTree,
    key: PRNGKey,
    length: Array | int,
    *,
    learn_online: bool,
) -> ExploredBlock:
    """Let a learner act through one block, and start a new episode whenever one ends.

    Args:
        process: The process to step.
        learner: Chooses the actions, exploration included.
        learner_state: Its state at the start of the block.
        rollout: The process's state at the start of the block.
        noise: The block's noise, from `process.draw`.
        key: For the learner's exploration, and the first states of new episodes.
        length: [] how many of the block's steps to take.
        learn_online: Whether the learner updates after each step. If not, the transitions are
            returned, with zeros after the first `length`.
    """
    action_dtype = process.actions.default_action().dtype

    def step(carry: _ExploreCarry, i: Array) -> tuple[_ExploreCarry, Transition | None]:
        observation, rollout = carry.observation, carry.rollout
        acting_state = carry.learner_state if learn_online else learner_state
        action = learner.act(acting_state, observation, step_key(key, i, _ACTION_STREAM))
        action = jnp.asarray(action, action_dtype)

        state, outcome = process.step(rollout.state, action, noise, i)
        outcome = _apply_step_limit(process, outcome, rollout.episode_steps)
        next_observation = process.observe(state)
        transition = Transition(observation, action, outcome, next_observation)
        fault = _check_step(process, transition, i, check_features=not learner.tabular)
        outcome = outcome._replace(reward=nan_on_fault(outcome.reward, fault))
        transition = transition._replace(outcome=outcome)

        updated = learner.update(carry.learner_state, transition) if learn_online else None

        totals = carry.totals._replace(
            reward=carry.totals.reward + outcome.reward, time=carry.totals.time + outcome.time
        )
        rollout = rollout._replace(state=state)
        if process.ends and not process.block_is_episode:
            restart_key = step_key(key, i, _RESTART_STREAM)
            rollout, totals = _restart_if_ended(process, rollout, totals, outcome, restart_key)
            next_observation = process.observe(rollout.state)
        fault = carry.fault.or_else(fault)
        carry = _ExploreCarry(updated, rollout, next_observation, totals, fault)
        return carry, None if learn_online else transition

    opened = process.open(rollout.state, noise)
    observation = process.observe(opened)
    first = _ExploreCarry(
        learner_state=learner_state if learn_online else None,
        rollout=rollout._replace(state=opened),
        observation=observation,
        totals=_NO_TOTALS,
        fault=process.fault(observation),
    )
    last, transitions = scan(step, first, length, process.block_size)

    totals = last.totals._replace(steps=jnp.asarray(length, float))
    if process.block_is_episode:
        totals = totals._replace(episodes=jnp.ones(()), returns=totals.reward)
    return ExploredBlock(
        learner_state=last.learner_state if learn_online else learner_state,
        rollout=last.rollout._replace(state=process.close(last.rollout.state)),
        totals=totals,
        fault=last.fault,
        transitions=transitions,
    )


def _restart_if_ended(
    process: Process, rollout: RolloutState, totals: StepTotals, outcome: Outcome, key: PRNGKey
) -> tuple[RolloutState, StepTotals]:
    """Return where the next step starts, and the totals with any episode that this step ended."""
    ended = outcome.done | outcome.truncated
    continued = RolloutState(
        rollout.state, rollout.episode_steps + 1, rollout.episode_return + outcome.reward
    )
    with_episode = totals._replace(
        episodes=totals.episodes + 1, returns=totals.returns + continued.episode_return
    )
    restarted = RolloutState(process.initial(key))
    return select(ended, restarted, continued), select(ended, with_episode, totals)


# With a fixed policy


@pytree
class _PolicyFollower(Learner):
    """A learner that acts as a policy does, and learns nothing."""

    followed: Policy

    def act(self, state: None, observation: Observation, key: PRNGKey) -> Array:
        return self.followed.draw((), observation, key).action


def collect_transitions(
    process: Process, policy: Policy, rollout: RolloutState, key: PRNGKey
) -> tuple[RolloutState, Transition]:
    """Run a policy through a newly drawn block, and start a new episode whenever one ends.

    Returns:
        Where the next block starts, and the transitions, each of whose leaves is [block_size, ...].
    """
    follower, noise = _PolicyFollower(policy), process.draw(key)
    block = explore(
        process, follower, None, rollout, noise, key, process.block_size, learn_online=False
    )
    return block.rollout, not_none(block.transitions)


class InfoSums(NamedTuple):
    """Sums over a run of steps, by name."""

    counted: dict[str, Array]  # of `Outcome.info`
    amounts: dict[str, Array]  # of `Outcome.amounts`

    @staticmethod
    def of_step(outcome: Outcome) -> "InfoSums":
        """A wrapper that changes their gradients gives the sums themselves as the `info`."""
        if isinstance(outcome.info, InfoSums):
            return outcome.info
        return InfoSums(outcome.info or {}, outcome.amounts)


class BlockResult(NamedTuple):
    """What a fixed policy did in one block, up to the end of its episode."""

    carry: PyTree  # what the next block opens from
    totals: StepTotals
    statistics: dict[str, Array]  # the process's own, from its last state
    actions: Array  # [steps, ...], 0 past the end of the block
    fault: Fault
    info: InfoSums
    log_probability: Array  # [] of all the actions, or 0 for a deterministic policy


class _PolicySums(NamedTuple):
    totals: StepTotals
    info: InfoSums
    log_probability: Array | float


class _PolicyCarry(NamedTuple):
    state: PyTree
    memory: PyTree  # the policy's
    sums: _PolicySums
    fault: Fault


def follow_policy(
    process: Process,
    policy: Policy,
    carry: PyTree,
    noise: PyTree,
    *,
    key: PRNGKey | None = None,
    episode_steps: Array | int = 0,
    brief: bool = False,
) -> BlockResult:
    """Run a policy through one block, or through as much of it as its episode has left.

    Steps after the end of the episode take the default action and count for nothing. That action
    must change none of the process's `statistics`.

    Args:
        process: The process to step.
        policy: Chooses the actions.
        carry: What the block opens from: `process.initial(...)`, or the last block's `carry`.
        noise: The block's noise, from `process.draw`.
        key: For a random policy's draws. A deterministic one needs none.
        episode_steps: [] the steps that the episode took before this block.
        brief: Whether compiling will take longer than running, as `scan` takes it.
    """
    check_features = isinstance(policy, NeuralPolicy)

    def step(carry: _PolicyCarry, i: Array) -> tuple[_PolicyCarry, Array]:
        state = carry.state
        running = carry.sums.totals.episodes == 0 if process.ends else True
        observation, default_action = process.observe(state), process.actions.default_action()
        action_key = None if key is None else step_key(key, i, _ACTION_STREAM)
        drawn = policy.draw(carry.memory, observation, action_key)  # type: ignore[arg-type]
        if drawn.log_probability is not None:
            state = process.after_action_drawn(state, drawn.log_probability)
        action = jnp.where(running, drawn.action, default_action).astype(default_action.dtype)

        state, outcome = process.step(state, action, noise, i)
        outcome = _apply_step_limit(process, outcome, episode_steps + i)
        ended = outcome.done | outcome.truncated
        transition = Transition(observation, action, outcome, process.observe(state))
        # The next step checks its own state too, and a long list of events makes that costly.
        fault = _check_step(process, transition, i, check_features, not process.steps_on_vectors)
        fault = fault._replace(code=jnp.where(running, fault.code, 0))

        reward = nan_on_fault(outcome.reward, fault)
        this_step = _PolicySums(
            StepTotals(reward, outcome.time, steps=1, episodes=ended, returns=0),  # type: ignore[arg-type]
            InfoSums.of_step(outcome),
            0 if drawn.log_probability is None else drawn.log_probability,
        )
        sums = jax.tree.map(
            lambda total, term: total + jnp.where(running, term, 0), carry.sums, this_step
        )
        return _PolicyCarry(state, drawn.memory, sums, carry.fault.or_else(fault)), action

    first = _PolicyCarry(
        state=process.open(carry, noise),
        memory=policy.start(),
        sums=_PolicySums(_NO_TOTALS, zero_info(process), 0.0),
        fault=process.fault(),
    )
    lengths = process.length(noise), process.max_length(noise)
    last, actions = scan(step, first, *lengths, brief=brief, on_vectors=process.steps_on_vectors)
    return BlockResult(
        carry=process.close(last.state),
        totals=last.sums.totals,
        statistics=process.statistics(last.state),
        actions=actions,
        fault=last.fault,
        info=last.sums.info,
        log_probability=jnp.asarray(last.sums.log_probability),
    )


def zero_info(process: Process) -> InfoSums:
    """Return the sums of no steps, with the names that the process gives."""
    if process.block_is_episode:
        return InfoSums({}, {})
    _, outcome = process.transition_shapes()
    counted = {name: jnp.zeros(()) for name in outcome.info or {}}
    return InfoSums(counted, counted | {name: jnp.zeros(()) for name in outcome.info_rate or {}})


# Checks on a step


def _apply_step_limit(process: Process, outcome: Outcome, episode_steps: Array | int) -> Outcome:
    """Mark the outcome as truncated if its step is the last that `max_episode_steps` allows."""
    if process.max_episode_steps is None:
        return outcome
    at_limit = episode_steps + 1 >= process.max_episode_steps
    return outcome._replace(truncated=outcome.truncated | at_limit)


def _check_step(
    process: Process,
    transition: Transition,
    i: Array,
    check_features: bool,
    check_next: bool = True,
) -> Fault:
    """Return the first check that step `i` of a block fails, in the order in which things happen.

    Features are checked only for a learner or a policy that reads them, since checking them would
    otherwise be the only reason to compute them. The next state is checked if `check_next` is set.
    """
    before, action, outcome, after = transition
    if not check_features:
        before, after = before._replace(features=None), after._replace(features=None)

    # A process of whole episodes is made by a domain. Its times are the domain's to guarantee, and
    # the index of a state would mean nothing to the user.
    state = None if process.block_is_episode else before.state
    checks = [
        *process.checks(before),
        StepCheck(FaultCause.ACTION, _is_allowed(process, before, action), state),
        *process.action_checks(before, action),
    ]
    if not process.block_is_episode:
        is_duration = (outcome.time >= 0) & (outcome.time < jnp.inf)
        checks.append(StepCheck(FaultCause.TIME, is_duration, state))  # type: ignore[arg-type]
    checks.append(StepCheck(FaultCause.REWARD, jnp.isfinite(outcome.reward), state))
    own_fault = first_failed_check(checks, i)
    if not check_next:
        return own_fault._replace(state_vector=process.fault(before).state_vector)

    # The state after the end of an episode is never used, so it may be anything.
    checks += [check._replace(holds=check.holds | outcome.done) for check in process.checks(after)]
    state_vector = select(
        own_fault.occurred, process.fault(before).state_vector, process.fault(after).state_vector
    )
    return first_failed_check(checks, i)._replace(state_vector=state_vector)


def _is_allowed(process: Process, observation: Observation, action: Array) -> Flag:
    if isinstance(box := process.actions, BoxSpace):
        return jnp.all((action >= box.low) & (action <= box.high))
    allowed = observation.allowed
    if isinstance(process.actions, PartsSpace):
        return (allowed & (jnp.arange(allowed.shape[1]) == action[:, None])).any(axis=1).all()
    if action.ndim:  # several choices at once, which the process checks itself
        return True
    if len(allowed) == 2:  # written entry by entry, this vectorises over a batch of runs
        return (allowed[0] & (action == 0)) | (allowed[1] & (action == 1))
    return jnp.any(allowed & (jnp.arange(len(allowed)) == action))
