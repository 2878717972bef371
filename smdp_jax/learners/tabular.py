"""The paper's tabular learners: one actor-critic under several objectives, and Q-learning."""

import dataclasses
from typing import Any, NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from smdp_jax.core.errors import InputError
from smdp_jax.core.indexing import row_at, with_row
from smdp_jax.core.learner import Learner
from smdp_jax.core.policy import TablePolicy, mask
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.randomness import pick, softmax_action, softmax_noise
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.detours import NO_DETOUR, detour
from smdp_jax.learners.objectives import DEFAULT_DISCOUNT, Averages, Objective

MAX_TABLE_ENTRIES = 200_000_000
_LAST_STEP = 2**31 - 2

Writes = list[tuple[jax.Array, jax.Array]]  # indices, each with its new row


@pytree
class TabularLearner(Learner):
    """What the two tabular learners share. Settings left at None are filled in by `init`."""

    objective: Objective
    critic_step: Any
    critic_decay: Any
    paper: bool = static()

    @property
    def view(self) -> str:
        return "paper" if self.paper else "table"

    def default_steps(self, process: Process) -> int:
        if not process.episodic:
            return 1_000_000
        if self.paper:
            return 1_000 * process.typical_steps
        # Values take more episodes to travel back through a long one.
        episodes = max(20_000, 30 * process.typical_steps)
        wanted = max(episodes * process.typical_steps, 500 * (process.num_states or 0), 3_000_000)
        return process.affordable(min(wanted, 30_000_000))

    def init(self, key: jax.Array, process: Process) -> "TabularState":
        states, actions = process.num_states, process.num_actions
        if states is None:
            raise InputError("a tabular learner needs a process with num_states: use neural_ac")
        if states * actions > MAX_TABLE_ENTRIES:
            raise InputError(f"a table holds at most {MAX_TABLE_ENTRIES:,} states × actions")
        needs_averages = not self.paper or self.objective.needs_averages
        return TabularState(
            table=jnp.zeros((states, self._columns(actions))),
            steps=jnp.int32(0),
            averages=Averages.empty() if needs_averages else None,
            episode_steps=jnp.asarray(process.typical_steps, float) if process.episodic else None,
            settings=jax.tree.map(lambda x: jnp.asarray(x, float), self._with_defaults(process)),
        )

    def cues(self, state: "TabularState", uniforms: jax.Array, num_actions: int) -> "Cue":
        noise = self._noise(uniforms, num_actions)
        if self.paper:
            return Cue(noise, *_paper_decay(state.steps + jnp.arange(1.0, uniforms.shape[0] + 1)))
        if state.episode_steps is None:
            return Cue(noise)
        return Cue(noise, detour=detour(uniforms, state.episode_steps, num_actions))

    def act(self, state: "TabularState", observation: Observation, cue: "Cue") -> jax.Array:
        action = self._choose(state, observation, cue)
        if cue.detour is None:
            return action
        allowed = observation.allowed & (jnp.arange(observation.allowed.shape[0]) == cue.detour)
        return jnp.where(allowed.any(), cue.detour, action)

    def propose(
        self, state: "TabularState", transition: Transition, cue: Any
    ) -> tuple["TabularState", Writes]:
        state = self._counted(state, transition)
        cue = cue or Cue(None, *_paper_decay(state.steps.astype(float)))
        writes = self._writes(state, transition, cue)
        if cue.detour is None:
            return state, writes
        # A detour is not the policy's doing, so it teaches the tables nothing.
        return state, [
            (index, jnp.where(cue.detour == NO_DETOUR, row, row_at(state.table, index)))
            for index, row in writes
        ]

    def commit(self, state: "TabularState", writes: Writes) -> "TabularState":
        for index, row in writes:
            state = state._replace(table=with_row(state.table, index, row))
        return state

    def idle_writes(self, state: "TabularState", observation: Observation) -> Writes:
        indices = observation.state, *(index for index, _ in observation.anchors)
        return [(index, row_at(state.table, index)) for index in indices]

    def policy(self, state: "TabularState", process: Process) -> TablePolicy:
        preferences = state.table[:, : process.num_actions]
        if not self.paper:
            preferences = process.fill_gaps(preferences, self._visits(state, process.num_actions))
        return TablePolicy(preferences, process.view)

    def _visits(self, state: "TabularState", actions: int) -> jax.Array:
        raise NotImplementedError

    def _choose(self, state: "TabularState", observation: Observation, cue: "Cue") -> jax.Array:
        raise NotImplementedError

    def _writes(self, state: "TabularState", transition: Transition, cue: "Cue") -> Writes:
        raise NotImplementedError

    def _columns(self, actions: int) -> int:
        raise NotImplementedError

    def _noise(self, uniforms: jax.Array, num_actions: int) -> jax.Array:
        return uniforms

    def _defaults(self, process: Process) -> dict[str, float]:
        if self.paper:  # §4.1 for flights, and §4.2 for the rest
            return {"critic_step": 0.01 if process.episodic else 1.0}
        return {"critic_step": 1.0, "critic_decay": 0.6}

    def _with_defaults(self, process: Process) -> Self:
        unset = {k: v for k, v in self._defaults(process).items() if getattr(self, k) is None}
        objective = self.objective
        if objective.discounted and objective.discount_rate is None:
            rate = DEFAULT_DISCOUNT / (1 if self.paper else process.time_scale())
            objective = dataclasses.replace(objective, discount_rate=rate)
        return dataclasses.replace(self, objective=objective, **unset)  # type: ignore[arg-type]

    def _counted(self, state: "TabularState", transition: Transition) -> "TabularState":
        outcome, averages = transition.outcome, state.averages
        chex.assert_rank([outcome.reward, outcome.time, transition.action], 0)
        return state._replace(
            steps=jnp.minimum(state.steps, _LAST_STEP) + 1,
            averages=None if averages is None else averages.add(outcome.reward, outcome.time),
        )

    def _critic_step(self, cue: "Cue", visits: Any) -> jax.Array:
        if self.paper:
            return self.critic_step * cue.critic_decay
        return jnp.minimum(self.critic_step * jnp.exp(-self.critic_decay * jnp.log(visits)), 1)

    def _shift_base(self, state: "TabularState", here: Observation, error: Any) -> Writes:
        """Share an error among a state's anchors, whose rows hold a value and its visits."""
        writes = []
        for index, weight in here.anchors:
            row = row_at(state.table, index)
            visits = row[1] + weight
            # A value must travel back through every step of an episode before the steps shrink.
            patience = 2.5 * jnp.clip(state.episode_steps, 4, 1_000)
            step = self._critic_step(Cue(None), (visits + 1) / patience) / 2
            writes.append(
                (index, _with_entries(row, (0, row[0] + weight * step * error), (1, visits)))
            )
        return writes

    def _target(self, state: "TabularState", transition: Transition, ahead: jax.Array) -> jax.Array:
        """w + d · `ahead`, the value of the next state, less this state's base."""
        objective, outcome = self.objective, transition.outcome
        worth = objective.worth(state.averages, outcome, centred=self._centred)
        if not self.paper:
            # What follows an episode is the same under every action, and would only add noise.
            ahead = jnp.where(outcome.done, 0, ahead)
        return (
            worth + objective.discount(outcome.time) * ahead - _base(state, transition.observation)
        )

    @property
    def _centred(self) -> bool:
        """Whether the table holds values less ψ / γ, their large common part.

        That moves no fixed point, and spares a small discount its long climb from zero.
        """
        return not self.paper or not self.objective.discounted

    def _uncentre(self, state: "TabularState", values: jax.Array) -> jax.Array:
        objective = state.settings.objective
        if not (self._centred and objective.discounted):
            return values
        return values + objective.score(state.averages) / objective.discount_rate


class Cue(NamedTuple):
    noise: Any
    critic_decay: Any = None  # the paper's step sizes, but for their constants
    actor_decay: Any = None
    detour: Any = None  # an action to take whatever the policy says, or NO_DETOUR


def _with_entries(row: jax.Array, *entries: tuple[Any, jax.Array]) -> jax.Array:
    for column, entry in entries:
        row = jnp.where(jnp.arange(row.shape[0]) == column, entry, row)
    return row


def _base(state: "TabularState", observation: Observation) -> Any:
    return sum(weight * row_at(state.table, index)[0] for index, weight in observation.anchors)


def _best(row: jax.Array, allowed: jax.Array) -> jax.Array:
    return mask(row[: allowed.shape[0]], allowed).max()


def _paper_decay(k: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.log(k + 1) / (k + 1), 1 / (k + 1)


class TabularState(NamedTuple):
    """One table holds all that is kept by state, so that an update is one write."""

    table: jax.Array  # [S, columns], of which the first A are Q
    steps: jax.Array  # [] int32, the paper's k; it stops at 2³¹ − 1
    averages: Any  # Averages, if the objective or the preset needs them
    episode_steps: Any  # [] the typical length of an episode, or None without episodes
    settings: Any  # the learner with its defaults filled in


@pytree
class ActorCritic(TabularLearner):
    """Columns: Q for each action, J, and by default the visits and the mean squared error."""

    actor_step: Any = None
    actor_decay: Any = None
    q0: Any = None

    def _choose(self, state: TabularState, observation: Observation, cue: Cue) -> jax.Array:
        preferences = row_at(state.table, observation.state)[: observation.allowed.shape[0]]
        return softmax_action(preferences, observation.allowed, cue.noise)

    def _writes(self, state: TabularState, transition: Transition, cue: Cue) -> Writes:
        """The critic moves first, and the actor follows what is left of its error."""
        here, there = transition.observation, transition.next_observation
        settings, actions = state.settings, here.allowed.shape[0]
        row = row_at(state.table, here.state)
        ahead = _base(state, there) if there.anchors else row_at(state.table, there.state)[actions]
        target = settings._target(state, transition, ahead)

        visits = None if self.paper else row[actions + 1] + 1
        critic_step = settings._critic_step(cue, visits)
        value = row[actions] + critic_step * (target - row[actions])
        error = target - value
        if visits is None:
            others = [value]
            move = settings.actor_step * cue.actor_decay * error
        else:
            # Dividing by the state's own typical error frees the actor from the reward's units.
            squared = row[actions + 2] + critic_step * (error**2 - row[actions + 2])
            others = [value, visits, squared]
            actor_step = settings.actor_step * jnp.exp(-settings.actor_decay * jnp.log(visits))
            move = actor_step * error * jax.lax.rsqrt(squared + jnp.finfo(squared.dtype).tiny)

        moved = transition.action, jnp.clip(row + move, -settings.q0, settings.q0)
        written = here.state, _with_entries(row, moved, *enumerate(others, actions))
        return [written, *settings._shift_base(state, here, target)]

    def critic(self, state: TabularState, process: Process) -> jax.Array:
        return self._uncentre(state, state.table[:, process.num_actions])

    def _visits(self, state: TabularState, actions: int) -> jax.Array:
        return state.table[:, actions + 1]

    def _columns(self, actions: int) -> int:
        return actions + (1 if self.paper else 3)

    def _noise(self, uniforms: jax.Array, num_actions: int) -> jax.Array:
        return softmax_noise(uniforms, num_actions)

    def _defaults(self, process: Process) -> dict[str, float]:
        if self.paper:
            actor = {"actor_step": 0.01 if process.episodic else 0.001, "q0": 1e6}
        else:
            # Where detours explore, a wider bound keeps noise from flipping the policy.
            actor = {"actor_step": 0.3, "actor_decay": 0.3, "q0": 4.0 if process.episodic else 2.0}
        return super()._defaults(process) | actor


@pytree
class QLearner(TabularLearner):
    """Columns: Q for each action, then the visits of each."""

    exploration: Any = None

    def _choose(self, state: TabularState, observation: Observation, cue: Cue) -> jax.Array:
        allowed, exploration = observation.allowed, state.settings.exploration
        values = mask(row_at(state.table, observation.state)[: allowed.shape[0]], allowed)
        if allowed.shape[0] == 2:
            second = exploration / 2 + (1 - exploration) * (values[1] > values[0])
            return (allowed[1] & ((cue.noise > 1 - second) | ~allowed[0])).astype(jnp.int32)
        best = jnp.arange(allowed.shape[0]) == jnp.argmax(values)
        return pick(exploration * allowed / allowed.sum() + (1 - exploration) * best, cue.noise)

    def _writes(self, state: TabularState, transition: Transition, cue: Cue) -> Writes:
        here, there, action = transition.observation, transition.next_observation, transition.action
        actions = here.allowed.shape[0]
        row = row_at(state.table, here.state)
        ahead = _best(row_at(state.table, there.state), there.allowed)
        ahead = _base(state, there) if there.anchors else ahead
        target = state.settings._target(state, transition, ahead)

        visits = row_at(row, actions + action) + 1
        before, best = row_at(row, action), _best(row, here.allowed)
        value = before + state.settings._critic_step(cue, visits) * (target - before)
        written = here.state, _with_entries(row, (action, value), (actions + action, visits))
        # A fresh target stands for the best Q, unless the action was an exploring one.
        error = jnp.where(before >= best, target, best)
        return [written, *state.settings._shift_base(state, here, error)]

    def critic(self, state: TabularState, process: Process) -> jax.Array:
        """The best Q of each state, among the actions that were tried there."""
        values, visits = jnp.split(state.table, 2, axis=1)
        best = jnp.where(visits.any(axis=1), mask(values, visits > 0).max(axis=1), 0)
        return self._uncentre(state, best)

    def _visits(self, state: TabularState, actions: int) -> jax.Array:
        return state.table[:, actions:].sum(axis=1)

    def _columns(self, actions: int) -> int:
        return 2 * actions

    def _defaults(self, process: Process) -> dict[str, float]:
        return super()._defaults(process) | {"exploration": 1.0 if self.paper else 0.1}
