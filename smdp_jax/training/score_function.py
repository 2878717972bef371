"""A score-function (likelihood-ratio) estimator of the gradient of what a policy earns.

Automatic differentiation follows the path that a simulation took. It misses how a parameter θ
changes the probability p of a discrete draw, such as which event comes next. The score-function
estimator adds that part: each draw's score, ∇ log p, is weighed by all the reward that follows it
(Glynn, 1990).

Over a long run that sum is too noisy to use. So a critic V stands in for most of the future, and
each step's TD error is weighed by an eligibility trace of the scores before it (Kimura and
Kobayashi, 1998):

    z ← λ z + ∇ log p                 the trace, which includes a random policy's scores
    δ = r − r̄ + V(s′) − V(s)          the TD error, where r̄ is the mean reward of a step
    ∇r ← ∇r + z δ                     added to the pathwise gradient of the step's reward

The same is done for the step's time and each of its named amounts. In episodes λ = 1 and r̄ = 0, so
the critic is only a baseline and the estimate is unbiased.

The critic cannot see how far clocks have run, so with clocks the next few TD errors carry much of a
score's effect, and must not be shrunk. What leaks from the trace then goes into a second one, which
counts too. A score's weight after k steps is (1 + k (1 − λ) / λ) λᵏ, which starts level.

The critic is linear in a fixed basis. It is fitted beforehand, on other noise, by least-squares TD
(Bradtke and Barto, 1996).

All this gives a first derivative alone. A second would need products of scores, and is refused.
"""

import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.argument_checks import not_none
from smdp_jax.base.derivatives import gradient_only, refuse_second_derivative
from smdp_jax.base.products import FULL_PRECISION, matmul
from smdp_jax.base.pytrees import flatten_to_vector, pytree
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.networks import RunningMoments
from smdp_jax.core.policy import Policy
from smdp_jax.core.process import Process
from smdp_jax.core.randomness import as_threefry_key
from smdp_jax.core.records import Observation, Outcome, Transition
from smdp_jax.loops import plain_loop
from smdp_jax.processes.process_wrapper import ProcessWrapper, WrappedState
from smdp_jax.training.key_streams import BASELINE_STREAM
from smdp_jax.training.rollout import InfoSums, RolloutState, collect_transitions

T = TypeVar("T")

# The critic is fitted on this many independent chains, of at least this many blocks each.
_CHAINS = 32
_MIN_BLOCKS = 4
_BLOCKS_PER_WARM_UP_BLOCK = 5

# Tuning constants of the basis. A richer one can lower the estimate's variance, but the cost of
# fitting it grows with the square of its size.
_MAX_TABLE_STATES = 128  # up to which each state has a value of its own
_MAX_INPUTS = 128  # any later ones are left out
_MAX_CROSSED_INPUTS = 12  # up to which the basis has all pairwise products, and sigmoids
_SIGMOIDS = 8  # for each input
_SIGMOID_CENTRES = (-1.5, 2)  # the lowest and the highest, in standard deviations from the mean
_SIGMOID_STEEPNESS = 2

# Limits on the trace's length 1 / (1 − λ), in steps. A longer one has less bias and more variance.
_MIN_TRACE_STEPS = 20
_MIN_TRACE_STEPS_WITH_CLOCKS = 40
_MAX_TRACE_STEPS = 2_000
_MIN_VARIANCE = 1e-6  # of a standardised input, so that a constant one divides safely

# In the least-squares solution, a diagonal entry is scaled as if it were at least this fraction of
# the largest entry, and singular values below this fraction of the largest are taken for rounding.
_DIAGONAL_FLOOR = 1e-6
_SINGULAR_VALUE_CUTOFF = 1e-5


class LinearCritic(NamedTuple):
    """A value function for each signal: the reward, the time, and each named amount."""

    input_moments: RunningMoments  # by which its inputs are standardised
    weights: Array  # [basis, signals]
    signal_means: Array  # [signals] r̄, the mean of a step. It is 0 in episodes
    trace_decay: Array | float  # [] λ


class _Eligibility(NamedTuple):
    """What `ScoreFunctionProcess` keeps beside the state."""

    trace: Array  # [] always 0, with the trace z as its gradient
    leaked: Array  # [] likewise, for the second trace
    episode_steps: Array  # [] int32


@pytree
class ScoreFunctionProcess(ProcessWrapper):
    """A process whose outcomes are unchanged, but whose gradients have the score-function term."""

    critic: LinearCritic

    def initial(self, key: PRNGKey) -> WrappedState:
        return WrappedState(
            self.inner.initial(key), _Eligibility(jnp.zeros(()), jnp.zeros(()), jnp.int32(0))
        )

    def transition_shapes(self) -> tuple[Observation, Outcome]:
        return self.inner.transition_shapes()

    def after_action_drawn(self, state: WrappedState, log_probability: Array) -> WrappedState:
        trace = state.memory.trace + gradient_only(log_probability)
        return state._replace(memory=state.memory._replace(trace=trace))

    def step(
        self, state: WrappedState, action: Array, noise: PyTree, i: Array
    ) -> tuple[WrappedState, Outcome]:
        next_state, outcome = self.inner.step(state.inner, action, noise, i)
        trace, leaked, episode_steps = state.memory
        if outcome.log_probability is not None:
            trace += gradient_only(outcome.log_probability)

        basis, next_basis = self._basis_of(state.inner), self._basis_of(next_state)
        at_limit = episode_steps + 1 == (self.max_episode_steps or -1)
        ended = outcome.done | outcome.truncated | at_limit
        value_change = matmul(jnp.where(ended, 0, next_basis) - basis, self.critic.weights)
        td_errors = jax.lax.stop_gradient(
            _stack_signals(outcome) - self.critic.signal_means + value_change
        )

        signals, structure = jax.tree.flatten(_signals(outcome))
        with_score_terms = [
            signal + gradient_only((trace + leaked) * td_error)
            for signal, td_error in zip(signals, td_errors, strict=True)
        ]
        reward, time, info = jax.tree.unflatten(structure, with_score_terms)
        decay = self.critic.trace_decay
        if self.inner.has_clocks_with_memory:
            leaked = decay * leaked + (1 - decay) * trace
        eligibility = _Eligibility(decay * trace, leaked, episode_steps + 1)
        outcome = outcome._replace(reward=reward, time=time, info=info)
        return WrappedState(next_state, eligibility), outcome

    def _basis_of(self, state: PyTree) -> Array:
        return _basis(self.inner, self.critic.input_moments, self.inner.observe(state))


def with_score_function_gradients(
    key: PRNGKey, process: Process, policy: Policy, steps: int
) -> ScoreFunctionProcess:
    """Wrap a process, so that the gradient of evaluating `policy` on it reaches its discrete draws.

    Args:
        key: The evaluation's key. The critic is fitted on other noise than the evaluation meets.
        process: A process that gives a `log_probability`, unless only the policy is random.
        policy: The policy that will be evaluated.
        steps: About how many transitions to fit the critic on.
    """
    blocks = max(steps // (_CHAINS * process.block_size), _MIN_BLOCKS)
    fixed_process, fixed_policy = jax.lax.stop_gradient((process, policy))
    critic = _fit_critic(key, fixed_process, fixed_policy, blocks)
    return ScoreFunctionProcess(process, jax.lax.stop_gradient(critic))


def first_order_only(results: T, process: Process, policy: Policy | None = None) -> T:
    """Return results that raise `InputError` if a second derivative involves a discrete draw."""
    return refuse_second_derivative(
        results,
        _log_probability_of_two_steps(process, policy),
        "a second derivative through a simulation would be wrong, as a parameter changes the "
        "probabilities of discrete draws. Use evaluate_exact, or differences of first derivatives",
    )


@jax.jit
def _log_probability_of_two_steps(process: Process, policy: Policy | None) -> Array:
    """A number that has a derivative in whatever any draw's probability has one in."""
    key = jax.random.key(0)
    noise = process.draw(key)

    def step(state: PyTree, i: Array) -> tuple[PyTree, list[Array | None]]:
        drawn = policy and policy.draw((), process.observe(state), key)
        action = drawn.action if drawn else process.actions.default_action()
        state, outcome = process.step(state, action, noise, i)
        return state, [outcome.log_probability, drawn.log_probability if drawn else None]

    _, terms = jax.lax.scan(step, process.open(process.initial(key), noise), jnp.arange(2))
    return sum((term.sum() for term in terms if term is not None), jnp.zeros(()))


# Fitting the critic


class _LstdMeans(NamedTuple):
    """Means over transitions, where φ is the basis, r the signals and x the standardised inputs."""

    matrix: Array  # [basis, basis] of φ (φ − φ′)ᵀ
    targets: Array  # [basis, signals] of φ rᵀ
    basis: Array  # [basis] of φ
    basis_drop: Array  # [basis] of φ − φ′
    signals: Array  # [signals] of r
    squared_inputs: Array  # [inputs] of x²
    inputs_by_chain: Array  # [chains, inputs] of x


@functools.partial(jax.jit, static_argnames="blocks")
def _fit_critic(key: PRNGKey, process: Process, policy: Policy, blocks: int) -> LinearCritic:
    """Fit the critic by least-squares TD on `blocks` of each chain, after a warm-up."""
    key = jax.random.fold_in(as_threefry_key(key), BASELINE_STREAM)

    def run_block(rollouts: RolloutState, number: Array) -> tuple[RolloutState, Transition]:
        keys = jax.random.split(jax.random.fold_in(key, number), _CHAINS)
        collect = functools.partial(collect_transitions, process, policy)
        return plain_loop.map_batched(collect, rollouts, keys)

    # The warm-up also measures the inputs, since the basis is of their standardised values.
    def warm_up(
        carry: tuple[RolloutState, RunningMoments], number: Array
    ) -> tuple[tuple[RolloutState, RunningMoments], None]:
        rollouts, moments = carry
        rollouts, transitions = run_block(rollouts, blocks + number)
        inputs = jax.vmap(jax.vmap(functools.partial(_inputs, process)))(transitions.observation)
        return (rollouts, moments.add(inputs, jnp.ones(inputs.shape[:2], bool))), None

    states = plain_loop.map_batched(process.initial, jax.random.split(key, _CHAINS))
    rollouts = RolloutState(states, jnp.zeros(_CHAINS, jnp.int32), jnp.zeros(_CHAINS))
    observation, _ = process.transition_shapes()
    zeros = jnp.zeros(jax.eval_shape(_inputs, process, observation).shape)
    no_moments = RunningMoments(jnp.zeros(()), zeros, zeros)
    warm_up_blocks = jnp.arange(blocks // _BLOCKS_PER_WARM_UP_BLOCK + 1)
    (rollouts, moments), _ = jax.lax.scan(warm_up, (rollouts, no_moments), warm_up_blocks)

    def measure(rollouts: RolloutState, number: Array) -> tuple[RolloutState, _LstdMeans]:
        rollouts, transitions = run_block(rollouts, number)
        return rollouts, _lstd_means(process, moments, transitions)

    _, by_block = jax.lax.scan(measure, rollouts, jnp.arange(blocks))
    means: _LstdMeans = jax.tree.map(lambda column: column.mean(axis=0), by_block)

    if process.ends:
        weights = _solve_least_squares(means.matrix, means.targets)
        return LinearCritic(moments, weights, 0 * means.signals, trace_decay=1.0)
    # Without episodes the mean signal r̄ is unknown too. Centring both sides eliminates it, and it
    # is then what makes the mean TD error 0.
    weights = _solve_least_squares(
        means.matrix - jnp.outer(means.basis, means.basis_drop),
        means.targets - jnp.outer(means.basis, means.signals),
    )
    trace_steps = _trace_steps(process, means, blocks * process.block_size)
    signal_means = means.signals - matmul(means.basis_drop, weights)
    return LinearCritic(moments, weights, signal_means, trace_decay=1 - 1 / trace_steps)


def _lstd_means(process: Process, moments: RunningMoments, transitions: Transition) -> _LstdMeans:
    """Return the means over one block of every chain, from [chains, steps] transitions."""

    def read_step(step: Transition) -> tuple[Array, Array, Array, Array]:
        basis = _basis(process, moments, step.observation)
        next_basis = _basis(process, moments, step.next_observation)
        return basis, next_basis, _stack_signals(step.outcome), _inputs(process, step.observation)

    basis, next_basis, signals, raw_inputs = jax.vmap(jax.vmap(read_step))(transitions)
    ended = jnp.asarray(transitions.outcome.done | transitions.outcome.truncated)
    basis_drop = basis - jnp.where(ended[..., None], 0, next_basis)
    inputs = moments.z_scores(raw_inputs)
    return _LstdMeans(
        matrix=jnp.einsum("ctk,ctm->km", basis, basis_drop, precision=FULL_PRECISION) / ended.size,
        targets=jnp.einsum("ctk,ctm->km", basis, signals, precision=FULL_PRECISION) / ended.size,
        basis=basis.mean(axis=(0, 1)),
        basis_drop=basis_drop.mean(axis=(0, 1)),
        signals=signals.mean(axis=(0, 1)),
        squared_inputs=(inputs**2).mean(axis=(0, 1)),
        inputs_by_chain=inputs.mean(axis=1),
    )


def _trace_steps(process: Process, means: _LstdMeans, chain_steps: int) -> Array:
    """Return how many steps the trace should last.

    The trace makes up for what the critic misses, if it outlasts the process's memory. That is
    estimated by the method of batch means: over n steps, the mean of an input with variance σ² and
    integrated autocorrelation time τ has the variance τ σ² / n. A table can hold the exact values,
    so it needs only the shortest trace, unless clocks remember what it cannot see.
    """
    by_chain = means.inputs_by_chain
    variance = jnp.maximum(means.squared_inputs - by_chain.mean(axis=0) ** 2, _MIN_VARIANCE)
    autocorrelation_time = chain_steps * jnp.max(by_chain.var(axis=0) / variance, initial=0)
    if process.has_clocks_with_memory:
        return jnp.clip(autocorrelation_time, _MIN_TRACE_STEPS_WITH_CLOCKS, _MAX_TRACE_STEPS)
    wanted = 0 if _uses_table(process) else autocorrelation_time
    return jnp.clip(wanted, _MIN_TRACE_STEPS, _MAX_TRACE_STEPS)


def _solve_least_squares(matrix: Array, targets: Array) -> Array:
    """Solve `matrix @ weights = targets`, which is singular wherever a state was never visited."""
    # Scaled to a unit diagonal, so that rare states are not lost below the cutoff.
    diagonal = jnp.abs(jnp.diag(matrix)) + _DIAGONAL_FLOOR * jnp.abs(matrix).max() + 1e-30
    scale = jax.lax.rsqrt(diagonal)[:, None]
    inverse = jnp.linalg.pinv(scale * matrix * scale.T, rtol=_SINGULAR_VALUE_CUTOFF)
    return jnp.nan_to_num(scale * (matmul(inverse, scale * targets)))


# What the critic reads and predicts


def _signals(outcome: Outcome) -> PyTree:
    """Return the parts of an outcome that `evaluate` sums, and whose gradients are wanted."""
    return outcome.reward, outcome.time, InfoSums.of_step(outcome)


def _stack_signals(outcome: Outcome) -> Array:
    return jnp.stack(jax.tree.leaves(_signals(outcome)))


def _uses_table(process: Process) -> bool:
    return 0 < (process.num_states or 0) <= _MAX_TABLE_STATES


def _inputs(process: Process, observation: Observation) -> Array:
    """Return [inputs]: the features or, where those are one-hot, the state's own numbers."""
    features = not_none(observation.features)
    if len(features) != process.num_states:
        return features
    state = observation.state if observation.context is None else observation.context
    return flatten_to_vector(state)


def _basis(process: Process, moments: RunningMoments, observation: Observation) -> Array:
    """Return [basis]: the state one-hot, or else a quadratic and sigmoids in the inputs."""
    if _uses_table(process):
        return jax.nn.one_hot(observation.state, not_none(process.num_states))
    inputs = moments.z_scores(_inputs(process, observation))
    if len(inputs) > _MAX_CROSSED_INPUTS:
        return jnp.concatenate([jnp.ones(1), inputs[:_MAX_INPUTS], inputs[:_MAX_INPUTS] ** 2])
    centres = jnp.linspace(*_SIGMOID_CENTRES, _SIGMOIDS)
    sigmoids = jnp.tanh(_SIGMOID_STEEPNESS * (inputs[:, None] - centres))
    products = jnp.outer(inputs, inputs)[np.triu_indices(len(inputs))]
    return jnp.concatenate([jnp.ones(1), inputs, products, sigmoids.ravel()])
