"""Howard's policy iteration, for a discount, an end, or states that all reach each other."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import RunError
from smdp_jax.exact.connectivity import reaching, route, support
from smdp_jax.exact.matrix_model import SAME, Tables, chosen
from smdp_jax.exact.model_checks import check_finite
from smdp_jax.exact.policy_chain import PolicyChain
from smdp_jax.exact.policy_evaluation import centred

MAX_ITERATIONS = 500
# What rounding may add to a sum, as a share of its terms.
_ROUNDING = 4e-15
# An action must be this much better to replace another, as a share of a typical reward.
_TIE = 1e-12
# A policy is returned only if no action can be better by more than this, on the same scale.
_CERTAIN = 1e-8
_OPENING_ROUNDS = 30
_LARGE, _SWEEPS = 10_000, 100  # states, and sweeps for each round of a long run's opening


class Optimum(NamedTuple):
    policy: np.ndarray  # [S]
    gain: float  # with a discount, the values are gain / γ + relative
    relative: np.ndarray  # [S]
    chain: PolicyChain
    tied: np.ndarray  # [A, S] bool, the actions as good as the policy's


def optimise(tables: Tables, reward: np.ndarray, start: np.ndarray | None = None) -> Optimum:
    """The best policy for [A, S] rewards, or a `RunError` if it cannot be shown to be the best.

    Where the tables `must_end`, so must the policy to `start` from.
    """
    policy, guess = _opening(tables, reward) if start is None else (start, None)
    try:
        return _iterate(tables, reward, policy, guess)
    except RunError:
        if tables.rate and not tables.must_end:
            raise
    # A poor policy can shut the process in for so long that its values lose all their digits. A
    # discount bounds them, and as it vanishes its best policy comes near the one sought.
    for share in (1e-3, 1e-6, 1e-9):
        discounted = _iterate(_discounted(tables, share), reward, policy).policy
        policy = _still_ending(tables, discounted, policy)
    return _iterate(tables, reward, policy)


def _discounted(tables: Tables, share: float) -> Tables:
    """Undiscounted tables, with up to this share of the future lost at each step."""
    if tables.must_end:
        factor, lost = np.full(tables.time.shape, 1 - share), share + (1 - share) * tables.time
        return dataclasses.replace(tables, factor=factor, time=lost, must_end=False)
    rate = share / tables.time.max()
    return dataclasses.replace(tables, factor=1 - rate * tables.time, rate=rate)


def _still_ending(tables: Tables, policy: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The policy, with the `earlier` actions wherever it has no way to an end that it needs."""
    if not tables.must_end:
        return policy
    chain = tables.chain(policy)
    return np.where(reaching(support(chain.matrix), chain.time > 0), policy, earlier)


def _opening(tables: Tables, reward: np.ndarray) -> tuple[np.ndarray, Any]:
    """A good first policy. With a discount, cheap sweeps stand in for exact evaluations."""
    reward = np.where(tables.allowed, reward, -np.inf)
    policy = _best(reward)
    if not tables.rate:
        return _by_sweeps(tables, reward, policy) if len(policy) > _LARGE else (policy, None)
    values = chosen(reward, policy)
    span = np.ptp(values)
    for _ in range(_OPENING_ROUNDS):
        worth = tables.ahead(values)
        worth += reward
        policy, earlier = _best(worth), policy
        backed_up = chosen(worth, policy)
        values, span, wider = backed_up, np.ptp(backed_up - values), span
        changes = np.count_nonzero(policy != earlier)
        if not changes:
            break
        if span > 0.1 * wider:  # or else backups alone converge faster than a chain is copied out
            chain, earned = tables.chain(policy), chosen(reward, policy)
            # The fewer actions are in doubt, the finer the values that can settle them.
            for _ in range(2 + int(1.5 * np.log(len(policy) / changes))):
                values = earned + chain.step(values)
    return policy, values


def _by_sweeps(tables: Tables, reward: np.ndarray, policy: np.ndarray) -> tuple[np.ndarray, Any]:
    """Modified policy iteration, on the model with equal times (Schweitzer, 1971)."""
    time, values = np.where(tables.allowed, tables.time, np.inf), np.zeros(len(policy))
    if not time.min() or not sparse.issparse(tables.matrix):
        return policy, None
    pace, calm = 0.95 * time.min() / time, 0
    for _ in range(2 * _OPENING_ROUNDS):
        chain, earned, own = tables.chain(policy), chosen(reward, policy), chosen(pace, policy)
        matrix = sparse.diags_array(own) @ chain.matrix + sparse.diags_array(1 - own)
        matrix, earned = matrix.tocsr(), own * earned
        for _ in range(_SWEEPS):
            values = matrix @ values + earned
        worth = np.where(tables.allowed, pace * (reward + tables.ahead(values) - values), -np.inf)
        policy, earlier = _best(worth), policy
        if (calm := (calm + 1) * np.array_equal(policy, earlier)) == 3:
            break
    return policy, values


def _iterate(tables: Tables, reward: np.ndarray, policy: np.ndarray, guess: Any = None) -> Optimum:
    seen, highest = set(), -np.inf
    for iteration in range(MAX_ITERATIONS):
        repeated = hash(policy.tobytes()) in seen
        seen.add(hash(policy.tobytes()))
        chain, earned = tables.chain(policy), chosen(reward, policy)
        gains, relative = chain.solve(earned, guess)
        check_finite(gains, relative)
        if np.ptp(gains):
            policy, kept = _toward_best_class(tables, chain, policy, gains, earned), policy
            if policy is not kept:
                if repeated:
                    break
                continue
        if not tables.rate and chain.has_several_classes():
            # Left free, each class's level would shift from one policy to the next, and cycle.
            relative = centred(chain, relative)
        gain, guess = gains.max(), relative
        paid, cost = abs(earned[earned != 0]), abs(gain) * chain.time.mean()
        typical = cost + (np.median(paid) if paid.size else 0)
        tolerance = _CERTAIN * (typical + abs(earned).mean())
        if not tables.rate and gain < highest - tolerance / chain.time.mean():
            break  # only lost digits can make the gain fall
        highest = max(highest, gain)
        advantage, noise = _advantage(tables, chain, reward, policy, gain, relative, typical)
        better = advantage.max(axis=0) > noise + _TIE * typical
        if repeated or not better.any():
            tied = advantage >= -noise - SAME * typical
            advantage[policy, np.arange(len(policy))] = -np.inf
            if (advantage.max(axis=0) + noise).max() <= tolerance:
                return Optimum(policy, gain, relative, chain, tied)
            break
        policy = _still_ending(tables, np.where(better, _best(advantage), policy), policy)
        # Along a long chain, good news may travel one state an iteration.
        if iteration % 8 == 6:
            summit = relative >= relative.max() - 8 * typical
            policy = _still_ending(tables, _shortcut(tables, reward, policy, summit), policy)
        elif iteration >= 8 and iteration % 2:
            ahead = _look_ahead(tables, advantage, policy, sweeps=2 ** (iteration // 2))
            policy = _still_ending(tables, ahead, policy)
    raise RunError(
        "policy iteration did not converge: some states are left so rarely that double precision "
        "cannot rank their actions. A larger discount_rate makes it easier"
    )


def _toward_best_class(
    tables: Tables, chain: PolicyChain, policy: np.ndarray, gains: np.ndarray, earned: np.ndarray
) -> np.ndarray:
    """If some closed classes earn less than others, a policy that leaves them for the best."""
    best = gains >= gains.max() - SAME * chain.solve(abs(earned))[0].max()
    if best.all():
        return policy
    return route(tables.matrix, tables.allowed, policy, best & (chain.stationary()[0] > 0))[0]


def _advantage(
    tables: Tables,
    chain: PolicyChain,
    reward: np.ndarray,
    policy: np.ndarray,
    gain: float,
    relative: np.ndarray,
    typical: float,
) -> tuple[np.ndarray, Any]:
    """[A, S] what each action is worth above the policy's, and the rounding in that by state."""
    advantage = reward - gain * tables.time
    noise = _ROUNDING * abs(relative).max()
    if noise <= _TIE * typical:
        advantage += tables.ahead(relative)
    else:
        # Slow mixing makes the values so large that their last digits matter. What they leave
        # unexplained is a reward with the same best policy, whose own values are small.
        drift, terms = tables.drift(relative)
        advantage += drift
        gains, correction = chain.solve(chosen(advantage, policy))
        drift, more_terms = tables.drift(correction)
        advantage += drift - gains * tables.time
        terms += more_terms
        close = advantage + _ROUNDING * terms >= chosen(advantage - _ROUNDING * terms, policy)
        noise = _ROUNDING * np.where(close & tables.allowed, terms, 0).max(axis=0)
    advantage -= chosen(advantage, policy)
    advantage[~tables.allowed] = -np.inf
    return advantage, noise


def _shortcut(
    tables: Tables, reward: np.ndarray, policy: np.ndarray, summit: np.ndarray
) -> np.ndarray:
    """Head straight for the `summit` states, from wherever that does better than the policy."""
    direct = _still_ending(tables, route(tables.matrix, tables.allowed, policy, summit)[0], policy)
    (gains, relative), (direct_gains, direct_relative) = (
        tables.chain(candidate).solve(chosen(reward, candidate)) for candidate in (policy, direct)
    )
    if not tables.rate:
        return direct if direct_gains.min() > gains.max() + _CERTAIN * abs(gains).max() else policy
    lead = (direct_gains - gains) / tables.rate + (direct_relative - relative)
    return np.where(lead > _CERTAIN * abs(gains / tables.rate + relative), direct, policy)


def _look_ahead(
    tables: Tables, advantage: np.ndarray, policy: np.ndarray, sweeps: int
) -> np.ndarray:
    """Value iteration on the advantages: cheap sweeps that can only improve the policy."""
    values = advantage.max(axis=0)
    for _ in range(min(sweeps, len(policy))):
        worth = advantage + tables.ahead(values)
        values = worth.max(axis=0)
    return np.where(chosen(worth, policy) < values * (1 - _TIE), _best(worth), policy)


def _best(worth: np.ndarray) -> np.ndarray:
    """`argmax` over the actions, which NumPy does slowly along a short first axis."""
    top = worth.max(axis=0)
    best, passed = np.zeros(len(top), dtype=np.int32), np.ones(len(top), dtype=bool)
    for row in worth[:-1]:
        passed &= row < top
        best += passed
    return best
