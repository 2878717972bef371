"""The best expected total until a process ends, or settles down where it may stay for ever.

The best policy of a whole model, on the host in double precision.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smdp_jax.base.errors import InputError, RunError
from smdp_jax.exact.connectivity import end_components, route, support, surely_reaching
from smdp_jax.exact.finite_model import FiniteSMDP, mean_reward
from smdp_jax.exact.matrix_model import SAME, Tables, chosen
from smdp_jax.exact.model_checks import check_finite
from smdp_jax.exact.policy_evaluation import Moments, centred
from smdp_jax.exact.policy_iteration import optimise
from smdp_jax.exact.variance_search import Candidate, best_score


class Rest(NamedTuple):
    """The states in which the count may stop. All are [S]."""

    final: np.ndarray  # bool: nothing is left to choose here
    optional: np.ndarray  # bool: a policy may stay for ever, or go on
    policy: np.ndarray  # the actions that stay
    worth: np.ndarray  # the total still to come by staying


def best_total(tables: Tables, reward: np.ndarray, rest: Rest) -> np.ndarray:
    """The policy with the best total of [A, S] rewards, of those that surely come to rest.

    Ties go to the best chance of a final state, and then to the fewest steps. Every state must have
    a way to rest, and no cycle may have a positive gain.
    """
    if rest.final.all():
        return rest.policy
    going, stay = ~rest.final, len(reward)
    policy = route(tables.matrix, tables.allowed, rest.policy, rest.final | rest.optional)[0]
    policy = np.where(rest.optional, stay, policy)[going]
    reward = (reward + tables.ahead(rest.worth * rest.final))[:, going]
    tables, steps = tables.until(rest.final), np.full(reward.shape, -1.0)
    tie_breaks = [steps]
    if rest.optional.any():
        tables, none = _with_stop(tables, rest.optional[going]), np.zeros(len(policy))
        reward = np.vstack([reward, rest.worth[going]])
        tie_breaks = [np.vstack([0 * steps, none - 1]), np.vstack([steps, none])]
    best = optimise(tables, reward, policy)
    # The total is the best already, so a tie that double precision cannot break may stand.
    with contextlib.suppress(RunError):
        for aim in tie_breaks:
            if best.tied.sum() > len(policy):
                best = optimise(dataclasses.replace(tables, allowed=best.tied), aim, best.policy)
    whole = rest.policy.copy()
    whole[going] = np.where(best.policy == stay, whole[going], best.policy)
    return whole


def _with_stop(tables: Tables, states: np.ndarray) -> Tables:
    """The tables with one more action, which ends the process from the [S] flagged states."""
    shape = (len(states), len(states))
    if sparse.issparse(tables.matrix):
        matrix = sparse.vstack([tables.matrix, sparse.csr_array(shape)], format="csr")
    else:
        matrix = np.vstack([tables.matrix, np.zeros(shape)])
    time, allowed = np.vstack([tables.time, np.ones(shape[0])]), np.vstack([tables.allowed, states])
    return dataclasses.replace(tables, matrix=matrix, time=time, allowed=allowed)


def discounted_optimum(model: FiniteSMDP, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The best policy and its values."""
    tables, reward = Tables.of(model, rate), mean_reward(model, rate)
    policy, values = np.zeros(model.num_states, dtype=int), np.zeros(model.num_states)
    going: slice | np.ndarray = slice(None)
    if model.terminal is not None:
        tables, going = tables.until(model.terminal > 0), model.terminal == 0
    best = optimise(tables, reward[:, going])
    policy[going], values[going] = best.policy, best.gain / tables.rate + best.relative
    check_finite(values)
    return policy, values


def total_optimum(model: FiniteSMDP) -> np.ndarray:
    """The policy with the best expected total from every state.

    Besides ending, a policy can have a total by staying for ever where it earns nothing.
    """
    tables, moments, terminal = Tables.of(model), Moments.of(model), model.terminal > 0
    check_finite(moments.squared_distance(0))
    graph = support(tables.matrix)
    labels, inside = end_components(graph, tables.allowed)
    inside &= np.isin(labels, labels[(inside & (moments.mean > 0)).any(axis=0)])
    for states, found in _component_optima(tables, moments, 0.0, labels, inside):
        if found.score > SAME * found.size:
            state = found.recurrent.argmax()
            raise InputError(
                f"the total reward is unbounded: a policy that takes action {found.policy[state]} "
                f"in state {states[state]} can go on for ever, and earn {found.score:.6g} per unit "
                "of time. Give a discount_rate, or make such states terminal"
            )

    idle = end_components(graph, tables.allowed & (moments.mean == 0))[1]
    safe = surely_reaching(graph, tables.allowed, terminal | idle.any(axis=0))
    doomed = ~safe.any(axis=0)
    for state in np.flatnonzero(doomed & (model.start > 0))[:1]:
        raise InputError(
            f"the total reward from state {state} is unbounded below, or has no limit: every "
            "policy may go on for ever from there, and keep paying. Give a discount_rate, make the "
            "states where it is caught terminal, or give a `start` that leaves it out"
        )
    waiting = idle.any(axis=0) & ~terminal
    policy = np.where(waiting, idle, tables.allowed).argmax(axis=0)
    rest = Rest(terminal | doomed, waiting, policy, np.zeros(model.num_states))
    return best_total(dataclasses.replace(tables, allowed=safe), moments.mean, rest)


def long_run_optimum(model: FiniteSMDP, theta: float) -> np.ndarray:
    """The policy with the best gain − θ · variance from every state.

    Any policy ends up in an end component, within which the best score is one number. The best of
    those numbers is the answer if every state can reach a component that earns it.
    """
    tables, moments = Tables.of(model), Moments.of(model)
    check_finite(moments.squared_distance(0))
    labels, inside = end_components(support(tables.matrix), tables.allowed)
    components = list(_component_optima(tables, moments, theta, labels, inside))
    best = max((found for _, found in components), key=lambda found: found.score)
    policy, goal = tables.allowed.argmax(axis=0), np.zeros(model.num_states, dtype=bool)
    winners = [c for c in components if c[1].score >= best.score - SAME * (c[1].size + best.size)]
    for states, found in winners:
        policy[states], goal[states] = found.policy, found.recurrent if theta else True
    if not goal.all():
        policy, reaches = route(tables.matrix, tables.allowed, policy, goal)
        if not reaches.all():
            raise _depends_on_start(components, reaches, "score" if theta else "gain")
    # That settles the long run. On the way there, the actions should be the best too.
    if len(winners) > 1 and not theta:
        closed = goal & ~np.isin(labels, labels[(tables.allowed & ~inside).any(axis=0)])
        with contextlib.suppress(RunError):  # the gain is the best already: this only breaks ties
            return _best_bias(tables, moments.mean - best.score * tables.time, policy, goal, closed)
    if goal.all() or (theta and len(winners) > 1):
        return policy
    reward = moments.mean - theta * moments.squared_distance(best.centre)
    if theta:  # the class found stays as it is, or a tie could bring in one of another variance
        kept = ~goal | (np.arange(model.num_actions)[:, None] == policy)
        tables = Tables(tables.matrix, None, tables.time, tables.allowed & kept, 0.0)
    return optimise(tables, reward, policy).policy


def _best_bias(
    tables: Tables, excess: np.ndarray, policy: np.ndarray, goal: np.ndarray, closed: np.ndarray
) -> np.ndarray:
    """Where several components earn the best gain, the policy that earns most over it on the way.

    `excess` is the [A, S] reward above that gain, which the policy earns in the `goal` states. No
    action leaves the `closed` ones.
    """
    chain = tables.within(np.flatnonzero(goal), tables.allowed).chain(policy[goal])
    worth = np.zeros(len(goal))
    worth[goal] = centred(chain, chain.solve(chosen(excess, policy)[goal])[1])
    return best_total(tables, excess, Rest(closed, goal & ~closed, policy, worth))


def _component_optima(
    tables: Tables, moments: Moments, theta: float, labels: np.ndarray, inside: np.ndarray
) -> Iterator[tuple[np.ndarray, Candidate]]:
    """The states and the best closed class of each of the `end_components`."""
    members = np.flatnonzero(inside.any(axis=0))
    if not members.size:
        return
    members = members[np.argsort(labels[members], kind="stable")]
    for states in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        local = Moments(moments.mean[:, states], moments.spread[:, states])
        if len(states) == 1:
            # There may be as many of these as states, and staying put needs no solver.
            actions = np.flatnonzero(inside[:, states[0]])
            mean, spread = (x[actions, 0] for x in local)
            time = tables.time[actions, states[0]]
            scores, sizes = (mean - theta * spread) / time, (abs(mean) + theta * spread) / time
            top = scores.argmax()
            only = actions[[top]], np.ones(1, dtype=bool)
            yield states, Candidate(scores[top], sizes[top], mean[top], *only)
        else:
            yield states, best_score(tables.within(states, inside), local, theta)


def _depends_on_start(
    components: list[tuple[np.ndarray, Candidate]], reaches: np.ndarray, name: str
) -> InputError:
    def describe(reaching: bool) -> str:
        group = [c for c in components if reaches[c[0][0]] == reaching]
        states, found = max(group, key=lambda component: component[1].score)
        return f"{found.score:.12g} from state {states[0]}"

    return InputError(
        f"the best {name} depends on the starting state: it is {describe(True)} and only "
        f"{describe(False)}, which cannot reach it. Give a discount_rate for each state's value, "
        "or make a model of each closed set of states"
    )
