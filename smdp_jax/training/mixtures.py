"""Making a policy that keeps within limits, from several that were learned on the way.

All the candidates are simulated on the same noise. A linear program then finds the mixture that
earns most within the limits, which has at most one member more than there are limits.

The program assumes that a mixture's averages are the weighted means of its members'. That holds if
the members take long turns. Ours draws a member at each decision, so that it is a function of the
state, and the means are then only close. So the mixture is simulated too, and the program's limits
are shifted by what it missed, several times over.

Where a block is an episode, as for a flight, the result is instead the best single candidate. A
booking system can take that as a table, and there are so many states that little is lost.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.host_callback import call_host
from smdp_jax.base.host_types import FloatArray
from smdp_jax.base.products import matmul
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.types import Array, PRNGKey, SomeArray
from smdp_jax.core.policy import MixturePolicy, Policy
from smdp_jax.core.process import Process
from smdp_jax.training.evaluate import evaluate_policy

# Tuning constants. A simulation's length is a share of the steps of training, within a range.
_CANDIDATE_SHARE, _CANDIDATE_STEPS = 0.25, (100_000, 400_000)
_MIXTURE_SHARE, _MIXTURE_STEPS = 1.0, (400_000, 1_500_000)
_CANDIDATE_EPISODES, _FINAL_EPISODES = 8_000, 30_000  # where a block is an episode
_FINALISTS = 4
_CORRECTIONS = 1.0, 0.8, 0.6, 0.4, 0.3  # the share of each miss that the limits are shifted by
_STEPS_PER_EPISODE = 50  # assumed, for any other process that ends
_PENALTY = 1e3  # on a relative excess, beside the spread of the candidates' rewards
# A limit counts as kept up to so many standard errors above it, and this share of it.
_ALLOWED_ERRORS, _ALLOWED_SHARE = 3, 0.02


@pytree
class Limits:
    """Upper limits on named averages."""

    names: tuple[str, ...] = static()
    values: Array  # [limits]

    def by_name(self, values: Array) -> dict[str, Array]:
        return dict(zip(self.names, values, strict=True))


class Measurement(NamedTuple):
    """What a simulation shows of one policy."""

    objective: SomeArray  # [] the gain, or the mean total of an episode
    scale: Array  # [] the size of the reward, in the unit of time of the averages
    averages: Array  # [limits]
    errors: Array  # [limits] their standard errors
    weight: SomeArray  # [] the time of an episode, by which averages mix, or else 1


class Result(NamedTuple):
    """The policy, and a fresh estimate of what it does."""

    policy: Policy
    averages: Array  # [limits]
    is_within: Array  # [limits] bool


@functools.partial(jax.jit, static_argnames="steps")
def measure(
    key: PRNGKey, process: Process, policy: Policy, limits: Limits, steps: int
) -> Measurement:
    """Simulate a policy for about so many steps."""
    process, policy = jax.lax.stop_gradient((process, policy))
    per_episode = process.typical_steps if process.block_is_episode else _STEPS_PER_EPISODE
    has_episodes = process.block_is_episode or process.ends
    episodes = max(steps // per_episode, 2) if has_episodes else None
    result = evaluate_policy(key, process, policy, episodes, None if has_episodes else steps)
    averages, errors = (
        jnp.stack([named[name] for name in limits.names])
        for named in (result.averages, result.averages_stderr)
    )
    objective = result.mean if has_episodes else result.gain
    if process.block_is_episode:
        return Measurement(
            objective, result.stderr * (episodes or 1) ** 0.5, averages, errors, jnp.ones(())
        )
    # A gain may be near 0 though the rewards are not, and then its noise tells their size.
    scale = jnp.maximum(jnp.abs(result.gain), result.gain_stderr * steps**0.5 / 10)
    weight = result.times.mean() if has_episodes else jnp.ones(())
    return Measurement(objective, scale, averages, errors, weight)


@functools.partial(jax.jit, static_argnames="steps_trained")
def best_within_limits(
    key: PRNGKey, process: Process, candidates: Policy, limits: Limits, steps_trained: int
) -> Result:
    """Return the best policy that can be made of a batch of candidates."""
    choice_key, final_key = jax.random.split(key)
    if process.block_is_episode:
        final_steps = _FINAL_EPISODES * process.typical_steps
        policy = _best_single(choice_key, process, candidates, limits)
    else:
        final_steps = int(np.clip(_MIXTURE_SHARE * steps_trained, *_MIXTURE_STEPS))
        policy = _best_mixture(choice_key, process, candidates, limits, steps_trained, final_steps)
    final = measure(final_key, process, policy, limits, final_steps)
    allowed = _ALLOWED_ERRORS * final.errors + _ALLOWED_SHARE * abs(limits.values)
    return Result(policy, final.averages, ~(final.averages > limits.values + allowed))


def _measure_each(
    key: PRNGKey, process: Process, policies: Policy, limits: Limits, steps: int
) -> Measurement:
    return jax.lax.map(lambda policy: measure(key, process, policy, limits, steps), policies)


def _pick(policies: Policy, index: Array) -> Policy:
    return jax.tree.map(lambda leaf: leaf[index], policies)


def _best_single(key: PRNGKey, process: Process, candidates: Policy, limits: Limits) -> Policy:
    """Rank the candidates roughly, and then the best few with more episodes."""

    def ranking(key: PRNGKey, policies: Policy, episodes: int, margin: float) -> Array:
        measured = _measure_each(key, process, policies, limits, episodes * process.typical_steps)
        excess = jnp.maximum(measured.averages + margin * measured.errors - limits.values, 0)
        return jnp.lexsort((-measured.objective, excess.sum(axis=1)))

    first_key, second_key = jax.random.split(key)
    finalists = _pick(
        candidates, ranking(first_key, candidates, _CANDIDATE_EPISODES, 1)[:_FINALISTS]
    )
    return _pick(finalists, ranking(second_key, finalists, _FINAL_EPISODES, 0.5)[0])


def _best_mixture(
    key: PRNGKey,
    process: Process,
    candidates: Policy,
    limits: Limits,
    steps_trained: int,
    mixture_steps: int,
) -> Policy:
    keys = jax.random.split(key, 1 + len(_CORRECTIONS))
    steps = int(np.clip(_CANDIDATE_SHARE * steps_trained, *_CANDIDATE_STEPS))
    measured = _measure_each(keys[0], process, candidates, limits, steps)
    size = min(len(limits.names) + 1, len(measured.objective))

    def mixture_for(shift: Array) -> tuple[Policy, Array]:
        """The best mixture if its averages were so much above the means, and those means."""
        excesses = (measured.averages + shift - limits.values) * measured.weight[:, None]
        shape = jax.ShapeDtypeStruct(measured.objective.shape, jnp.float32)
        numbers = jax.tree.map(jnp.float32, (measured.objective - measured.objective[-1], excesses))
        weights = call_host(_mixing_weights, shape, *numbers, vmap_method="sequential")
        times = weights * measured.weight
        weights, members = jax.lax.top_k(weights, size)
        policy = MixturePolicy(
            tuple(_pick(candidates, i) for i in members), weights / weights.sum()
        )
        return policy, matmul(times, measured.averages) / times.sum()

    def correct(shift: Array, inputs: tuple[PRNGKey, Array]) -> tuple[Array, None]:
        key, share = inputs
        policy, means = mixture_for(shift)
        missed = measure(key, process, policy, limits, mixture_steps).averages - means
        return shift + share * (missed - shift), None

    inputs = keys[1:], jnp.array(_CORRECTIONS)
    shift, _ = jax.lax.scan(correct, jnp.zeros_like(limits.values), inputs)
    return mixture_for(jax.lax.stop_gradient(shift))[0]


def _mixing_weights(objectives: FloatArray, excesses: FloatArray) -> FloatArray:
    """[K] weights that earn most with no [K, limits] excess or, if none can, with the least."""
    from scipy import optimize  # slow to import

    count, num_limits = excesses.shape
    is_sound = np.isfinite(objectives) & np.isfinite(excesses).all(axis=1)
    weights = np.eye(1, count, count - 1, np.float32)[0]
    if not is_sound.any():  # the run has failed, and says so itself
        return weights
    objectives, excesses = objectives[is_sound].astype(float), excesses[is_sound].astype(float)
    # One more unknown for each limit takes up what is over it, at a high price.
    tiny = np.finfo(np.float32).tiny
    costs = np.append(-objectives / (np.ptp(objectives) + tiny), np.full(num_limits, _PENALTY))
    rows = np.hstack([(excesses / (abs(excesses).max(axis=0) + tiny)).T, -np.eye(num_limits)])
    is_weight = np.arange(len(costs)) < len(objectives)
    result = optimize.linprog(
        costs, rows, np.zeros(num_limits), [is_weight], [1], method="highs-ds"
    )
    weights[~is_sound], weights[is_sound] = 0, np.maximum(result.x[is_weight], 0)
    return weights
