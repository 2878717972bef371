"""A finite model fitted to a log: each logged step from a state and action is equally likely."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from scipy import sparse

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import warn
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.phrases import format_count, list_first
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.from_arrays import finite_smdp
from smdp_jax.logs.reading import Log, LogSource, read_log
from smdp_jax.logs.support import count_pairs, default_min_count, supported_rows

_NOTABLE_SHARE = 0.01  # of the rows, beyond which leaving them out gets a warning
_MAX_NAMED = 5  # states in a message


@pytree
class FittedSMDP(FiniteSMDP):
    """What `fit_smdp` returns: a `FiniteSMDP` that knows the log's names for things.

    Attributes:
        state_labels: The log's label for each of the model's states. An end of episodes that the
            log does not name is one more state, whose label is None.
        action_labels: Likewise for the actions.

    Note:
        It is a pytree, which passes through `jit` and `vmap`.

    Example:
        >>> import smdp_jax as sj
        >>> log = {"state": ["up", "down"], "action": ["run", "mend"], "next_state": ["down", "up"]}
        >>> model = sj.fit_smdp(log | {"reward": [30, -5], "time": [10, 2]})
        >>> model.state_labels, model.action_labels
        (('down', 'up'), ('mend', 'run'))
    """

    state_labels: Sequence[Hashable] = static(default=())
    action_labels: Sequence[Hashable] = static(default=())


def fit_smdp(
    log: LogSource, *, min_count: int | None = None, columns: Mapping[str, str] | None = None
) -> FittedSMDP:
    """Fit a finite model to logged transitions, for `solve_exact`, `evaluate` or `train`.

    A step of the model is one of the logged steps from that state and action, with its own reward
    and time. An action that was never logged in a state is not allowed there. Rows that lead to a
    state from which the log shows no way on are left out.

    The logged state must hold all that the choice of action depended on. It runs on the host.

    Args:
        log: A CSV, Excel or Parquet file, a data frame, or a dict of columns. The columns are
            `state`, `action`, `reward`, `time` and `next_state`, and `done` if there are episodes.
            The time is the step's duration. The rows may be in any order. States and actions that
            are whole numbers from 0 keep their numbers. Other labels, such as words or vectors, are
            numbered in sorted order.
        min_count: The rows that an action needs in a state to be allowed there, unless it is that
            state's most logged. By default 10, or fewer in a log whose typical state and action has
            under 100. Give 1 to allow all that was logged.
        columns: The log's own header for any of the columns, as in `{"time": "minutes"}`.

    Returns:
        The model. Its `allowed` says which actions the log supports.

    Raises:
        InputError: If a column is missing, or an entry is invalid. The message names the row.

    Example:
        Action 1 was never tried in state 1, so it is not advised there:

        >>> import smdp_jax as sj
        >>> log = {
        ...     "state": [0, 1, 0, 1],
        ...     "action": [0, 0, 1, 0],
        ...     "reward": [1.0, -4.0, 5.0, -2.0],
        ...     "time": [1.0, 2.0, 1.0, 4.0],
        ...     "next_state": [1, 0, 1, 0],
        ... }
        >>> best = sj.solve_exact(sj.fit_smdp(log))
        >>> best.policy.tolist(), float(best.gain)
        ([1, 0], 0.5)
    """
    steps = read_log(log, columns)
    min_count = (
        default_min_count(steps) if min_count is None else check_count("min_count", min_count)
    )
    rows = supported_rows(steps, min_count)
    if rows.mean() < 1 - _NOTABLE_SHARE:
        warn(
            f"{np.sum(~rows):,} of the log's {len(rows):,} rows are left out: their action has "
            f"under {min_count} rows in its state, or they lead where the log shows no way on"
        )
    model = model_of_rows(steps, rows)
    unknown = np.flatnonzero(
        ~count_pairs(steps, rows).any(axis=1) & ~_is_terminal(steps)[: len(steps.state_labels)]
    )
    if len(unknown):
        names = list_first(
            [repr(steps.state_labels[s]) for s in unknown[: _MAX_NAMED + 1]], _MAX_NAMED
        )
        warn(
            f"the log supports no action in {format_count(len(unknown), 'state')}: {names}. The "
            "model never leads there, and what a policy says there means nothing"
        )
    return model


def model_of_rows(log: Log, rows: BoolArray) -> FittedSMDP:
    """Return the model of the [N] supported rows of a log."""
    is_terminal, counts = _is_terminal(log), count_pairs(log, rows)
    size, num_actions = len(is_terminal), counts.shape[1]
    counts = np.pad(counts, ((0, size - len(counts)), (0, 0)))
    state, action, successor = log.state[rows], log.action[rows], successors(log)[rows]
    numbers = [1 / counts[state, action], log.reward[rows], log.time[rows]]

    # A state with no rows takes the log's usual action, and goes straight to its usual state.
    unknown = np.flatnonzero(~counts.any(axis=1))
    usual_state, usual_action = np.unravel_index(counts.argmax(), counts.shape)
    counts[unknown, usual_action] = 1
    state = np.append(state, unknown)
    action = np.append(action, np.full(len(unknown), usual_action))
    successor = np.append(successor, np.full(len(unknown), usual_state))
    fillers = 1.0, 0.0, 0.0
    numbers = [
        np.append(x, [filler] * len(unknown)) for x, filler in zip(numbers, fillers, strict=True)
    ]

    def by_action(values: FloatArray) -> list[sparse.coo_array]:
        chosen = (action == a for a in range(num_actions))
        return [
            sparse.coo_array((values[x], (state[x], successor[x])), (size, size)) for x in chosen
        ]

    start = start_counts(log, rows).astype(float)
    start = np.pad(start, (0, size - len(start))) / start.sum()
    P, R, T = map(by_action, numbers)
    model = finite_smdp(P, R, T, counts > 0, start=start, terminal=is_terminal)
    labels = log.state_labels if size == len(log.state_labels) else (*log.state_labels, None)
    return FittedSMDP(**vars(model), state_labels=labels, action_labels=log.action_labels)


def successors(log: Log) -> np.ndarray:
    """Return [N] the model's next state for each row."""
    if _names_terminal_states(log):
        return log.next_state
    return np.where(log.done, len(log.state_labels), log.next_state)


def start_counts(log: Log, rows: BoolArray) -> np.ndarray:
    """Return [S] how often episodes start in each state or, if none ends, steps do.

    A state is left more often than it is entered by just its starts, whatever the rows' order.
    """
    leaving = np.bincount(log.state[rows], minlength=len(log.state_labels))
    if not log.done.any():
        return leaving
    size = len(leaving)
    surplus = np.bincount(log.state, minlength=size) - np.bincount(
        log.next_state[~log.done], minlength=size
    )
    starts = np.maximum(surplus, 0) * (leaving > 0)
    return starts if starts.any() else leaving


def _names_terminal_states(log: Log) -> bool:
    """Whether every episode ends in a named state, in which no row starts or goes on."""
    ends = log.next_state[log.done]
    in_use = np.append(log.state, log.next_state[~log.done])
    return bool(np.all(ends >= 0) and not np.isin(ends, in_use).any())


def _is_terminal(log: Log) -> BoolArray:
    """[the model's states]."""
    size = len(log.state_labels) + (not _names_terminal_states(log))
    return np.bincount(successors(log)[log.done], minlength=size) > 0
