"""Stepping through one block of noise, with a learner or with a fixed policy."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.pytrees import pytree, select
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.faults import Fault, FaultCause, StepCheck, first_failed_check, nan_on_fault
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import NeuralPolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import step_key
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.loops.dispatch import scan

_ACTING, _RESTARTING = 1, 2  # streams of step keys; a process draws from stream 0


@stored("Totals", fields="reward time steps episodes returns")
class StepTotals(NamedTuple):
    """Sums over steps."""

    reward: Any
    time: Any
    steps: Any
    episodes: Any  # that ended
    returns: Any  # of those, each from its start


_NOTHING = StepTotals(0.0, 0.0, 0.0, 0.0, 0.0)


@stored("Place", fields="state age earned")
class RolloutState(NamedTuple):
    """Where a process stands."""

    state: Any
    age: Any = 0  # steps since the episode began, where it has a limit
    earned: Any = 0.0  # in those steps


class BlockResult(NamedTuple):
    """What a policy did in one block."""

    carry: Any
    totals: StepTotals
    statistics: dict[str, jax.Array]
    actions: Any  # [steps], 0 past the block's end
    fault: Fault
    info: Any  # the sums of the outcomes' own figures
    log_probability: Any  # of the actions


def draw_blocks(process: Process, keys: jax.Array) -> Any:
    """A block of noise for each key. Each vectorises already, so a CPU takes them in turn."""
    if process.block_is_episode and jax.default_backend() == "cpu":
        return jax.lax.map(process.draw, keys)
    return jax.vmap(process.draw)(keys)


def explore(
    process: Process,
    learner: Learner,
    learned: Any,
    place: RolloutState,
    noise: Any,
    key: jax.Array,
    length: Any,
    *,
    learning: bool,
) -> tuple[Any, RolloutState, StepTotals, Fault, Any]:
    """Act through the first `length` steps of a block, and start anew whenever an episode ends.

    The learner learns from each transition or, without `learning`, they are returned.
    """

    def step(loop: Any, i: jax.Array) -> tuple[Any, Any]:
        before, place, here, sums, fault = loop
        action = learner.act(before if learning else learned, here, step_key(key, i, _ACTING))
        action = jnp.asarray(action, process.actions.default_action().dtype)
        state, outcome = process.step(place.state, action, noise, i)
        outcome, there = _limited(process, outcome, place.age), process.observe(state)
        new = _fault(process, Transition(here, action, outcome, there), i, not learner.tabular)
        outcome = outcome._replace(reward=nan_on_fault(outcome.reward, new))
        transition = Transition(here, action, outcome, there)
        after = learner.update(before, transition) if learning else before

        added = sums._replace(reward=sums.reward + outcome.reward, time=sums.time + outcome.time)
        place = place._replace(state=state)
        if process.ends and not process.block_is_episode:
            place, added = _restarted(process, place, added, outcome, step_key(key, i, _RESTARTING))
            there = process.observe(place.state)
        return (after, place, there, added, fault.or_else(new)), None if learning else transition

    place = place._replace(state=process.open(place.state, noise))
    here = process.observe(place.state)
    start = learned if learning else None, place, here, _NOTHING, process.fault(here)
    (after, place, _, totals, fault), transitions = scan(step, start, length, process.block_size)
    totals = totals._replace(steps=jnp.asarray(length, float))
    if process.block_is_episode:
        totals = totals._replace(episodes=1.0, returns=totals.reward)
    place = place._replace(state=process.close(place.state))
    return after if learning else learned, place, totals, fault, transitions


@pytree
class _PolicyFollower(Learner):
    """Acts as a policy does, and learns nothing."""

    followed: Policy

    def act(self, state: Any, observation: Observation, key: jax.Array) -> jax.Array:
        return self.followed.draw((), observation, key)[1]


def collect_transitions(
    process: Process, policy: Policy, place: RolloutState, key: jax.Array
) -> tuple[RolloutState, Any]:
    """One block's transitions, with a new episode whenever one ends."""
    length, noise = process.block_size, process.draw(key)
    found = explore(
        process, _PolicyFollower(policy), None, place, noise, key, length, learning=False
    )
    return found[1], found[4]


def _restarted(
    process: Process, place: RolloutState, sums: StepTotals, outcome: Outcome, key: jax.Array
) -> tuple[RolloutState, StepTotals]:
    """Where the next step starts from, and the sums with any episode that this one ended."""
    ended = outcome.done | outcome.truncated
    place = RolloutState(place.state, place.age + 1, place.earned + outcome.reward)
    finished = sums._replace(episodes=sums.episodes + 1, returns=sums.returns + place.earned)
    return select(ended, (RolloutState(process.initial(key)), finished), (place, sums))


def follow_policy(
    process: Process,
    policy: Policy,
    carry: Any,
    noise: Any,
    age: Any = 0,
    brief: bool = False,
    key: Any = None,
) -> BlockResult:
    """Run a policy through one block, or as much of it as an episode of this age has left.

    Past the end it takes the first action, which must change no statistic. `brief` is as in `scan`.
    A stochastic policy needs a `key`.
    """

    def step(loop: Any, i: jax.Array) -> tuple[Any, jax.Array]:
        state, memory, sums, fault = loop
        live = sums[0].episodes == 0 if process.ends else True
        here, first = process.observe(state), process.actions.default_action()
        own_key = None if key is None else step_key(key, i, _ACTING)
        memory, action, log_probability = policy.draw(memory, here, own_key)
        if log_probability is not None:
            state = process.after_action_drawn(state, log_probability)
        action = jnp.where(live, action, first).astype(first.dtype)
        state, outcome = process.step(state, action, noise, i)
        outcome = _limited(process, outcome, age + i)
        ended = outcome.done | outcome.truncated
        transition = Transition(here, action, outcome, process.observe(state))
        found = select(live, _fault(process, transition, i, neural), process.fault(here))
        totals = StepTotals(nan_on_fault(outcome.reward, found), outcome.time, 1, ended, 0)
        new = totals, outcome.info, 0 if log_probability is None else log_probability
        sums = jax.tree.map(lambda sum, x: sum + jnp.where(live, x, 0), sums, new)
        return (state, memory, sums, fault.or_else(found)), action

    neural, sums = isinstance(policy, NeuralPolicy), (_NOTHING, no_info(process), 0.0)
    start = process.open(carry, noise), policy.start(), sums, process.fault()
    (state, _, (totals, *more), fault), actions = scan(
        step, start, process.length(noise), process.max_length(noise), brief=brief
    )
    return BlockResult(
        process.close(state), totals, process.statistics(state), actions, fault, *more
    )


def no_info(process: Process) -> Any:
    """Zeros in the form of the outcomes' own figures."""
    info = None if process.block_is_episode else process.transition_shapes()[1].info
    return jax.tree.map(lambda _: jnp.zeros(()), info)


def _limited(process: Process, outcome: Outcome, age: Any) -> Outcome:
    if process.max_episode_steps is None:
        return outcome
    return outcome._replace(truncated=outcome.truncated | (age + 1 >= process.max_episode_steps))


def _fault(process: Process, transition: Transition, i: jax.Array, neural: bool) -> Fault:
    """The first rule that a step broke. Features count only if they are read."""
    here, action, outcome, there = transition
    if not neural:
        here, there = (seen._replace(features=None) for seen in (here, there))
    # A flight's rows mean nothing to a user, and its times are sound.
    state = None if process.block_is_episode else here.state
    checks = [
        *process.checks(here),
        StepCheck(FaultCause.ACTION, _is_allowed(process, here, action), state),
    ]
    checks += process.action_checks(here, action)
    if not process.block_is_episode:
        checks.append(
            StepCheck(FaultCause.TIME, (outcome.time >= 0) & (outcome.time < jnp.inf), state)
        )
    checks.append(StepCheck(FaultCause.REWARD, jnp.isfinite(outcome.reward), state))
    sound = ~first_failed_check(checks).occurred
    checks += [x._replace(holds=x.holds | outcome.done) for x in process.checks(there)]
    numbers = select(sound, process.fault(there).state_vector, process.fault(here).state_vector)
    return first_failed_check(checks, i)._replace(state_vector=numbers)


def _is_allowed(process: Process, observation: Observation, action: jax.Array) -> Any:
    if isinstance(box := process.actions, BoxSpace):
        return jnp.all((action >= box.low) & (action <= box.high))
    if action.ndim:  # several choices at once, which the process checks itself
        return True
    allowed = observation.allowed
    if len(allowed) == 2:  # entry by entry, which vectorises over lanes
        return (allowed[0] & (action == 0)) | (allowed[1] & (action == 1))
    return jnp.any(allowed & (jnp.arange(len(allowed)) == action))
