"""The best policy of a whole model, on the host in double precision."""

from collections.abc import Iterator

import numpy as np

from smdp_jax.core.errors import InputError
from smdp_jax.finite.evaluation import SAME, Moments, check_finite
from smdp_jax.finite.graph import end_components, route, support
from smdp_jax.finite.model import FiniteSMDP
from smdp_jax.finite.policy_iteration import optimise
from smdp_jax.finite.risk import Candidate, best_score
from smdp_jax.finite.tables import Tables


def discounted_optimum(model: FiniteSMDP, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The best policy and its values."""
    best = optimise(Tables.of(model, rate), model.expect(model.rewards))
    values = best.gain / rate + best.relative
    check_finite(values)
    return best.policy, values


def long_run_optimum(model: FiniteSMDP, theta: float) -> np.ndarray:
    """The policy with the best gain − θ · variance from every state.

    Any policy ends up in an end component, within which the best score is one number. The best of
    those numbers is the answer if every state can reach a component that earns it.
    """
    tables, moments = Tables.of(model), Moments.of(model)
    check_finite(moments.squared_distance(0))
    components = list(_component_optima(tables, moments, theta))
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
    if goal.all() or (theta and len(winners) > 1):
        return policy
    reward = moments.mean - theta * moments.squared_distance(best.centre)
    if theta:  # the class found stays as it is, or a tie could bring in one of another variance
        kept = ~goal | (np.arange(model.num_actions)[:, None] == policy)
        tables = Tables(tables.matrix, None, tables.time, tables.allowed & kept, 0.0)
    return optimise(tables, reward, policy).policy


def _component_optima(
    tables: Tables, moments: Moments, theta: float
) -> Iterator[tuple[np.ndarray, Candidate]]:
    labels, inside = end_components(support(tables.matrix), tables.allowed)
    members = np.flatnonzero(inside.any(axis=0))
    members = members[np.argsort(labels[members], kind="stable")]
    for states in np.split(members, np.flatnonzero(np.diff(labels[members])) + 1):
        local = Moments(moments.mean[:, states], moments.spread[:, states])
        if len(states) == 1:
            # There may be as many of these as states. Staying put pays the same at every step.
            actions = np.flatnonzero(inside[:, states[0]])
            rates = local.mean[actions, 0] / tables.time[actions, states[0]]
            action, rate = actions[rates.argmax()], rates.max()
            only = np.array([action]), np.ones(1, dtype=bool)
            yield states, Candidate(rate, abs(rate), local.mean[action, 0], *only)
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
