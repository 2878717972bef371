"""The transition table of a Gymnasium toy-text environment, as a finite model."""

from typing import Any

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_arrays import finite_smdp, read_array


def from_gymnasium(env: Any, *, start: Any = None) -> FiniteSMDP:
    """A finite model of Taxi, FrozenLake, CliffWalking or any environment with a table like theirs.

    States and actions keep their numbers, less the `start` of their space (for actions, only a
    negative one). A state that an episode can enter only as it ends is terminal. If some state can
    be entered both ways, the model has one more state, the last, to which the steps that end there
    lead instead. Of the wrappers, only the time limit is read.

    Args:
        env: `env.unwrapped.P[state][action]` lists `(chance, next_state, reward, terminated)`.
        start: [S] chances of starting in each state. By default the environment's own.
    """
    bare = getattr(env, "unwrapped", env)
    if getattr(bare, "fickle_passenger", False):
        raise InputError("Taxi's table leaves the fickle passenger out: use fickle_passenger=False")
    states, actions, outcomes = _read_table(bare)
    state, action, chance, successor, reward, ended = outcomes.T
    state, action, successor = (x.astype(int) for x in (state, action, successor))
    ended = ended != 0
    start = _read_start(bare, start, states)

    live = _reachable(state[~ended], successor[~ended], start > 0)
    successor = np.where(ended & live[successor], states, successor)
    size = max(states, successor.max() + 1)
    allowed = np.zeros((size, actions), dtype=bool)
    allowed[state, action] = True

    def matrices(values: np.ndarray) -> list[Any]:
        from scipy import sparse  # slow to import

        groups = (action == a for a in range(actions))
        return [
            sparse.coo_array((values[g], (state[g], successor[g])), (size, size)) for g in groups
        ]

    return finite_smdp(
        matrices(chance),
        matrices(reward),
        allowed=allowed,
        start=np.pad(start, (0, size - states)),
        terminal=np.isin(np.arange(size), successor[ended]),
        max_episode_steps=_step_limit(env),
    )


def _step_limit(env: Any) -> int | None:
    """The tightest limit of the spec and the wrappers. One wrapped by hand may have no spec."""
    limits = [getattr(getattr(env, "spec", None), "max_episode_steps", None)]
    while hasattr(env, "env"):
        limits.append(vars(env).get("_max_episode_steps"))
        env = env.env
    return min(filter(None, limits), default=None)


def _read_table(env: Any) -> tuple[int, int, np.ndarray]:
    """The numbers of states and actions, and a row for each possible outcome."""
    if not hasattr(env, "P"):
        raise InputError(
            f"{type(env).__name__} has no transition table `P`, as Taxi, FrozenLake and "
            "CliffWalking have. For an environment written in JAX, use from_gymnax or process"
        )

    def numbered(table: Any) -> Any:
        return table.items() if hasattr(table, "items") else enumerate(table)

    try:
        rows = [
            (state, action, chance, successor, reward, ended)
            for state, choices in numbered(env.P)
            for action, outcomes in numbered(choices)
            for chance, successor, reward, ended in outcomes
            if chance
        ]
        table = np.array(rows, dtype=float)
        table[:, [0, 3]] -= _first(env, "observation_space", table[:, [0, 3]])
        table[:, 1] -= min(_first(env, "action_space", table[:, 1]), 0)
        numbers = table[:, [0, 1, 3]]
    except (TypeError, ValueError, IndexError):
        raise InputError(
            "env.P[state][action] must list (chance, next_state, reward, terminated), with states "
            "and actions as whole numbers"
        ) from None
    if not ((numbers >= 0) & (numbers % 1 == 0)).all():
        raise InputError("env.P must number its states and actions from 0, or their space's start")
    return max(len(env.P), int(table[:, [0, 3]].max()) + 1), int(table[:, 1].max()) + 1, table


def _first(env: Any, space: str, numbers: np.ndarray) -> int:
    """The space's `start`, unless the table counts from 0 all the same."""
    start = int(getattr(getattr(env, space, None), "start", 0))
    return start if start <= numbers.min() and (start > 0 or numbers.min() < 0) else 0


def _read_start(env: Any, start: Any, states: int) -> np.ndarray:
    if start is None:  # `isd` is its name in environments written for Gym's DiscreteEnv
        start = getattr(env, "initial_state_distrib", getattr(env, "isd", None))
    if start is None:
        raise InputError(
            f"{type(env).__name__} has no initial_state_distrib: give start, as [S] chances"
        )
    chances = read_array("start", start)
    if chances.shape != (states,):
        raise InputError(f"start has shape {chances.shape}, but the table has {states} states")
    return chances


def _reachable(origins: np.ndarray, successors: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """[S] flags of the states that these moves can reach from the flagged sources."""
    from scipy import sparse

    from smdp_jax.exact.connectivity import reaching

    shape = (len(sources), len(sources))
    return reaching(
        sparse.csr_array((np.ones(len(origins)), (successors, origins)), shape), sources
    )
