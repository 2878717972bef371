"""A finite SMDP: its arrays, how it is simulated, and the means over one of its steps.

Action a in state s leads to state s' with probability P[a, s, s']. The step takes a time t, which
is T[a, s, s'] or is exponential with that mean. It pays the lump sum R[a, s, s'] as it begins, and
`reward_rate` for as long as it lasts, so its whole reward is r = R + rate · t.

An array *by transition* is [A, S, S], or [N] in a sparse model. One that does not depend on the
next state is kept *by pair* of action and state, as [A, S].
"""

import dataclasses
from typing import Literal, cast

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.phrases import format_count
from smdp_jax.base.pytrees import array_namespace, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, SomeArray
from smdp_jax.core.constraints import Prices
from smdp_jax.core.events import Discounting, expected_discounting
from smdp_jax.core.process import Alternatives, Process
from smdp_jax.core.randomness import uniforms
from smdp_jax.core.records import Observation, Outcome
from smdp_jax.exact.thresholds import Thresholds
from smdp_jax.loops.indexing import entry_at, row_at


@stored("Pattern", fields="starts rows successors width")
@pytree
class SparsityPattern:
    """Where the N transitions of a sparse model lie. State s under action a is row a · S + s."""

    starts: SomeArray  # [A · S + 1] the first transition of each row
    rows: SomeArray  # [N]
    successors: SomeArray  # [N] in order within a row; outcomes that pay differently may share one
    width: int = static()  # the most transitions in one row

    @staticmethod
    def from_rows(rows: np.ndarray, successors: np.ndarray, num_rows: int) -> "SparsityPattern":
        """The pattern of [N] transitions that are sorted by row, and then by successor."""
        widths = np.bincount(rows, minlength=num_rows)
        return SparsityPattern(
            starts=np.append(0, np.cumsum(widths)).astype(np.int32),
            rows=rows.astype(np.int32),
            successors=successors.astype(np.int32),
            width=int(widths.max()),
        )


def by_transition(pattern: SparsityPattern | None, values: SomeArray) -> SomeArray:
    """Make an array by pair broadcast against one by transition. Any other stays as it is."""
    if np.ndim(values) != 2:
        return values
    if pattern is None:
        return values[..., None]
    return array_namespace(values, pattern).take(values.ravel(), pattern.rows)


def align(pattern: SparsityPattern | None, *arrays: SomeArray) -> tuple[SomeArray, ...]:
    """Make arrays broadcast together: by pair if none is by transition, and else by transition."""
    if all(np.ndim(array) in (0, 2) for array in arrays):
        return arrays
    return tuple(by_transition(pattern, array) for array in arrays)


@stored(
    "FiniteSMDP",
    fields="probabilities rewards times allowed cumulative pattern reward_rates terminal start "
    "start_cumulative sojourn max_episode_steps info info_rate",
    added=("info", "info_rate"),
)
@pytree
class FiniteSMDP(Process):
    """A finite semi-Markov decision process, as `finite_smdp` and `from_gymnasium` return it.

    It is a `Process`, whose states are the integers from 0 to S − 1. Make one with those functions,
    which check the arrays, rather than with the constructor.

    With A actions and S states, an array "by transition" has the shape [A, S, S], or [N] for the N
    transitions of a sparse model. An array "by pair" has an entry for each action and state, and
    the shape [A, S]. A terminal state leads to itself, earns nothing and takes a time of 1.

    Attributes:
        probabilities: The transition probabilities, by transition. They are 0 under a forbidden
            action.
        rewards: The lump-sum rewards, by transition or by pair.
        times: The sojourn times or their means, by transition or by pair.
        allowed: [S, A] 1 for an action that is allowed, and otherwise 0.
        reward_rates: The reward per unit time, by transition or by pair, or None.
        terminal: [S] 1 for a terminal state, and otherwise 0. None if no state is terminal.
        start: [S] the probability of starting in each state, or None if all are equally likely.
        sojourn: "exponential", or None for fixed times.
        max_episode_steps: The number of steps after which a simulated episode is cut short, or
            None.
        info: A dict of amounts that a step counts, each by transition or by pair, or None.
        info_rate: Likewise, of amounts that accrue for each unit of time.
        num_states: The number of states, S.
        num_actions: The number of actions, A.

    Note:
        It is a pytree, which passes through `jit` and `vmap`, and a dense one through `grad` too.
        Concrete inputs are kept as NumPy float64, whatever JAX's precision is.

    Example:
        >>> import smdp_jax as sj
        >>> sj.finite_smdp([[[0, 1], [1, 0]]], R=[3, -5], T=[10, 2])
        <FiniteSMDP: 2 states, 1 action, dense, fixed times>
    """

    probabilities: SomeArray
    rewards: SomeArray
    times: SomeArray
    allowed: SomeArray  # as floats, so that `grad` takes a dense model whole
    cumulative: Thresholds | None  # of `probabilities`. A model for the solvers alone has none.
    pattern: SparsityPattern | None  # None in a dense model
    reward_rates: SomeArray | None = None
    terminal: SomeArray | None = None
    start: SomeArray | None = None
    start_cumulative: Thresholds | None = None  # of `start`
    sojourn: Literal["exponential"] | None = static(default=None)
    max_episode_steps: int | None = static(default=None)
    info: dict[str, SomeArray] | None = None
    info_rate: dict[str, SomeArray] | None = None

    def __repr__(self) -> str:
        shape: tuple[int, ...] = getattr(self.allowed, "shape", ())
        if len(shape) < 2:  # a pytree of something other than its arrays
            return "<FiniteSMDP>"
        *batch, states, actions = shape
        facts = [f"a batch of shape {tuple(batch)}"] if batch else []
        facts += [format_count(states, "state"), format_count(actions, "action")]
        if self.pattern is None:
            facts.append("dense")
        else:
            facts.append(format_count(self.pattern.rows.shape[-1], "transition"))
        facts.append(f"{self.sojourn or 'fixed'} times")
        if self.terminal is not None:
            facts.append("terminal states")
        if self.max_episode_steps is not None:
            facts.append(f"at most {format_count(self.max_episode_steps, 'step')} an episode")
        return f"<FiniteSMDP: {', '.join(facts)}>"

    # Simulation: the `Process` protocol.

    @property
    def ends(self) -> bool:
        """Whether the process runs in episodes."""
        return self.terminal is not None or self.max_episode_steps is not None

    @property
    def num_actions(self) -> int:
        return self.allowed.shape[-1]

    @property
    def num_states(self) -> int:
        return self.allowed.shape[-2]

    @property
    def amount_names(self) -> tuple[str, ...]:
        return tuple({**(self.info or {}), **(self.info_rate or {})})

    def with_prices(self, prices: Prices) -> "FiniteSMDP":
        def charged(own: SomeArray, named: dict[str, SomeArray] | None) -> SomeArray:
            own, *amounts = align(self.pattern, own, *(named or {}).values())
            return own + prices.lump_sum(dict(zip(named or {}, amounts, strict=True)))

        rates = (
            np.zeros(self.allowed.shape[::-1]) if self.reward_rates is None else self.reward_rates
        )
        rewards, rates = (
            charged(self.rewards, self.info),
            charged(rates, self.info_rate) + prices.time,
        )
        if self.pattern is None:  # a step indexes these in full
            rewards, rates = (
                jnp.broadcast_to(x, self.probabilities.shape[: x.ndim]) for x in (rewards, rates)
            )
        return dataclasses.replace(self, rewards=rewards, reward_rates=rates)

    def initial(self, key: PRNGKey) -> Array:
        states = self.num_states
        if self.start is None:
            return jax.random.randint(key, (), 0, states, dtype=jnp.int32)
        return not_none(self.start_cumulative).search((), 0, states - 1, states, uniforms(key, 2))

    def draw(self, key: PRNGKey) -> Array:
        """[steps, 2] uniforms that pick each transition, and a third for an exponential time."""
        width = 3 if self.sojourn else 2
        return uniforms(key, self.block_size * width).reshape(-1, width)

    def observe(self, state: Array) -> Observation:
        features = jax.nn.one_hot(state, self.num_states)
        return Observation(row_at(self.allowed, state) > 0, state, features)

    def step(self, state: Array, action: Array, noise: Array, i: Array) -> tuple[Array, Outcome]:
        # A transition's index is (action, state, successor) in a dense model, and else one number.
        leading: tuple[Array, ...]
        first: Numeric
        last: Numeric
        if self.pattern is None:
            leading, width = (action, state), self.num_states
            first, last = 0, width - 1
        else:
            leading, width = (), self.pattern.width
            row = action * self.num_states + state
            first, last = row_at(self.pattern.starts, row), row_at(self.pattern.starts, row + 1) - 1
        draw = row_at(noise, i)
        entry = not_none(self.cumulative).search(leading, first, last, width, draw)

        def at_transition(values: SomeArray) -> Array:
            index = (action, state) if values.ndim == 2 else (*leading, entry)
            return entry_at(values, *index).astype(float)

        next_state = row_at(self.pattern.successors, entry) if self.pattern else entry
        time = at_transition(self.times) * (-jnp.log(draw[2]) if self.sojourn else 1)
        log_probability = jnp.log(at_transition(self.probabilities))
        outcome = Outcome(at_transition(self.rewards), time, log_probability=log_probability)
        info, info_rate = jax.tree.map(at_transition, (self.info, self.info_rate))
        outcome = outcome._replace(info=info, info_rate=info_rate)
        if self.reward_rates is not None:
            rate = at_transition(self.reward_rates)
            outcome = outcome._replace(reward=outcome.reward + rate * time, rate=rate)
        if self.terminal is not None:
            outcome = outcome._replace(done=row_at(self.terminal, next_state) > 0)
        return next_state.astype(jnp.int32), outcome

    def alternatives(self, state: Array, action: Array) -> Alternatives:
        rewards = jnp.asarray(by_transition(self.pattern, self.rewards))
        if self.pattern is None:
            probabilities = jnp.asarray(self.probabilities)[action, state]
            lump_sums = jnp.broadcast_to(rewards[action, state], probabilities.shape)
            return Alternatives(
                jnp.arange(self.num_states, dtype=jnp.int32), probabilities, lump_sums
            )
        starts, row = jnp.asarray(self.pattern.starts), action * self.num_states + state
        entries = starts[row] + jnp.arange(self.pattern.width)
        probabilities = jnp.where(
            entries < starts[row + 1], jnp.asarray(self.probabilities)[entries], 0
        )
        return Alternatives(
            jnp.asarray(self.pattern.successors)[entries], probabilities, rewards[entries]
        )

    def time_scale(self) -> Array:
        """The mean time of a step, over the states that are not terminal and their actions."""
        pairs = self.allowed.T if self.terminal is None else self.allowed.T * (1 - self.terminal)
        return jnp.asarray((self.expect(self.times) * pairs).sum() / pairs.sum(), dtype=float)

    def all_observations(self) -> Observation:
        return jax.vmap(self.observe)(jnp.arange(self.num_states, dtype=jnp.int32))

    # Means over one step, for the solvers. They stay in NumPy, and so in double precision, unless
    # they are given traced arrays.

    def at_successor(self, values: SomeArray) -> SomeArray:
        """By transition, the entry of [S] values for the state that the transition leads to."""
        if self.pattern is None:
            return values[None, None]
        return array_namespace(values, self.pattern).take(values, self.pattern.successors)

    def row_sums(self, values: SomeArray) -> SomeArray:
        """[A, S] the sums of an array by transition."""
        if self.pattern is None:
            return values.sum(axis=-1)
        rows, shape = self.pattern.rows, (self.num_actions, self.num_states)
        if array_namespace(values, rows) is np:
            return np.bincount(rows, values, minlength=shape[0] * shape[1]).reshape(shape)
        return jnp.bincount(rows, values, length=shape[0] * shape[1]).reshape(shape)

    def expect(self, values: SomeArray) -> SomeArray:
        """[A, S] the means of an array by pair or by transition."""
        return values if values.ndim == 2 else self.row_sums(self.probabilities * values)

    def discounting(self, times: SomeArray, discount_rate: Numeric) -> Discounting:
        """The means of exp(−γ t) and of (1 − exp(−γ t)) / γ, for steps of these mean times."""
        return expected_discounting(times, discount_rate, exponential=bool(self.sojourn))

    def mean_reward(self, discount_rate: Numeric | None = None) -> SomeArray:
        """[A, S] E r, with what is earned during the step discounted to its beginning."""
        if self.reward_rates is None:
            return self.expect(self.rewards)
        durations = self.times
        if discount_rate is not None:
            durations = self.discounting(self.times, discount_rate).duration
        rates, durations = align(self.pattern, self.reward_rates, durations)
        return self.expect(self.rewards) + self.expect(rates * durations)

    def mean_amounts(self) -> dict[str, SomeArray]:
        """[A, S] the mean that a step adds to each named total."""
        amounts = {name: self.expect(counted) for name, counted in (self.info or {}).items()}
        for name, rates in (self.info_rate or {}).items():
            rates, times = align(self.pattern, rates, self.times)
            amounts[name] = amounts.get(name, 0) + self.expect(rates * times)
        return amounts

    def mean_square(
        self, centre: SomeArray | None = None, gain: SomeArray | None = None
    ) -> SomeArray:
        """[A, S] E (r − centre − gain · t)². Each of the two is [], or [A, S], or by default 0."""
        zero = cast(SomeArray, 0.0)  # a Python number takes on the precision of the arrays
        centre = zero if centre is None else centre
        if self.reward_rates is None and gain is None:
            rewards, centre = align(self.pattern, self.rewards, centre)
            return self.expect((rewards - centre) ** 2)
        rates = zero if self.reward_rates is None else self.reward_rates
        rewards, times, rates, centre, gain = align(
            self.pattern, self.rewards, self.times, rates, centre, zero if gain is None else gain
        )
        accrued = (rates - gain) * times
        # An exponential time's standard deviation equals its mean.
        return self.expect((rewards - centre + accrued) ** 2 + (accrued**2 if self.sojourn else 0))

    def normalised(self) -> "FiniteSMDP":
        """The model with what rounding has left in its row sums divided out."""
        sums = self.row_sums(self.probabilities)
        probabilities = self.probabilities / by_transition(self.pattern, sums + (sums == 0))
        start = None if self.start is None else self.start / self.start.sum()
        return dataclasses.replace(self, probabilities=probabilities, start=start)
