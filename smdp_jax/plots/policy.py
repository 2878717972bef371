"""The plot of a policy, along one or two of the numbers of the state."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, PathLike
from smdp_jax.base.pytrees import flatten_to_vector
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core.actions import BoxSpace, PartsSpace
from smdp_jax.core.policy import Policy, PolicyLike, unwrap_policy
from smdp_jax.core.process import Process, check_is_process
from smdp_jax.core.records import Observation
from smdp_jax.exact.state_tables import indexed_for_policy
from smdp_jax.exact.states import batches
from smdp_jax.exact.states.listing import StateList
from smdp_jax.plotting import new_plots, save_plot
from smdp_jax.processes.user_policies import pair_for_simulation
from smdp_jax.training.rollout import collect_transitions, initial_rollout_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHAINS, _BLOCKS = 8, 8  # of the simulation that shows where the policy goes
_FEW_POINTS, _MAX_POINTS = 50, 200  # along an axis
_MARGIN = 0.25  # of the visited range, by which a plot goes beyond it
_MAX_PANELS, _MAX_NAMED_ACTIONS = 4, 6
_STATES_AT_ONCE = 256
_LINE = "#1f6fb2"


def plot_policy(
    process: Process,
    policy: PolicyLike,
    path: PathLike | None = None,
    *,
    axes: Sequence[int] | None = None,
    at: Mapping[int, float] | None = None,
    limits: Sequence[tuple[float, float]] | None = None,
) -> Figure:
    """Plot a policy's action against one number of the state, or as a map over two.

    The numbers of a state count from 0, through its leaves in order. An action with several parts
    gets a panel for each of its first four. A random policy shows its mean action. States that a
    table has no row for stay blank. It runs on the host.

    Args:
        process: A finite model, or a process of your own.
        policy: Anything that `evaluate` takes as one.
        path: Where to save the plot as a PNG file, if anywhere.
        axes: The one or two numbers to vary. By default, the two that take the most values.
        at: A dict with the value of any other number. By default it is that number's median, in a
            short simulation of the policy.
        limits: The lowest and the highest value along each axis. By default they cover the states
            of that simulation, and a little more.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If an argument does not suit the process.

    Example:
        >>> import smdp_jax as sj
        >>> network = sj.problems.criss_cross("BL", room=5).process
        >>> figure = sj.plot_policy(network, sj.solve_exact(network), axes=(0, 1), at={2: 1})
        >>> figure.axes[0].get_title()
        'At state[2] = 1'
    """
    check_is_process(process)
    given = unwrap_policy(policy)
    process, runnable = pair_for_simulation(indexed_for_policy(process, given), given)
    visited = jax.device_get(_visit(process, runnable))
    numbers, names = batches.state_numbers(visited), _names(batches.take(visited, 0))
    if axes is None:
        variety = [0 if k in (at or {}) else len(np.unique(x)) for k, x in enumerate(numbers.T)]
        ranked = np.argsort(variety, kind="stable")[::-1][:2]
        axes = sorted(int(k) for k in ranked if variety[k] > 1) or [0]
    _check_arguments(axes, at or {}, limits, len(names))

    centre = np.quantile(numbers, 0.5, axis=0, method="lower")
    centre[list(at or {})] = list((at or {}).values())
    known = _known_states(process)
    ticks = [
        _ticks(
            numbers[:, k], None if known is None else known[k], limits[position] if limits else None
        )
        for position, k in enumerate(axes)
    ]
    grid = np.tile(centre, (math.prod(map(len, ticks)), 1))
    grid[:, axes] = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1).reshape(-1, len(axes))
    states = _states_from(grid, batches.take(visited, 0))
    actions = np.asarray(_mean_actions(process.view, runnable, states), float)
    actions = actions.reshape(*map(len, ticks), -1)[..., :_MAX_PANELS]
    if np.isnan(actions).all():
        raise InputError("the policy has no action in any of these states: change at, or limits")

    held = ", ".join(
        f"{name} = {x:g}"
        for k, (name, x) in enumerate(zip(names, centre, strict=True))
        if k not in axes
    )
    figure = _draw(ticks, actions, [names[k] for k in axes], held)
    if path is not None:
        save_plot(figure, path)
    return figure


def _check_arguments(
    axes: Sequence[int],
    at: Mapping[int, float],
    limits: Sequence[tuple[float, float]] | None,
    count: int,
) -> None:
    if np.shape(axes) not in ((1,), (2,)) or len(set(axes)) < len(axes):
        raise InputError(f"axes must be one or two different numbers, such as (0, 1), not {axes}")
    if strays := [k for k in (*axes, *at) if k not in range(count)]:
        raise InputError(f"a state has the numbers 0 to {count - 1}, and no {strays[0]!r}")
    if limits is not None and np.shape(limits) != (len(axes), 2):
        raise InputError(f"limits needs a (lowest, highest) for each of the {len(axes)} axes")


@jax.jit
def _visit(process: Process, policy: Policy) -> PyTree:
    """A batch of the states that the policy meets."""

    def chain(key: Array) -> PyTree:
        next_block = functools.partial(collect_transitions, process, policy)
        first = initial_rollout_state(process, key)
        _, transitions = jax.lax.scan(next_block, first, jax.random.split(key, _BLOCKS))
        seen = transitions.observation
        return seen.state if seen.context is None else seen.context

    states = jax.vmap(chain)(jax.random.split(jax.random.key(0), _CHAINS))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[3:]), states)


def _known_states(process: Process) -> list[np.ndarray] | None:
    """The values that each number takes, if the process has a list of its states."""
    index = getattr(process, "index_fn", None)
    if isinstance(index, StateList):
        return [np.unique(column) for column in batches.columns(index.narrow)]
    return None if index or not process.num_states else [np.arange(process.num_states)]


def _ticks(
    visited: FloatArray, known: np.ndarray | None, limits: tuple[float, float] | None
) -> FloatArray:
    """The values at which to ask the policy, along one axis."""
    low, high = limits or (visited.min(), visited.max())
    beyond = 0 if limits else int(_MARGIN * (high - low))  # which keeps a flag to 0 and 1
    if known is not None:
        is_short = not limits and len(known) <= _FEW_POINTS
        values = known if is_short else known[(known >= low) & (known <= high + beyond)]
    elif not np.any(visited % 1):
        step = max(int(np.gcd.reduce((visited - visited.min()).astype(int))), 1)
        values = np.arange(math.ceil(low), math.floor(high) + beyond + 1, step)
    else:
        values = np.linspace(low, high, _MAX_POINTS)
    if not len(values):
        raise InputError(f"no state lies between {low:g} and {high:g}")
    return values[:: math.ceil(len(values) / _MAX_POINTS)].astype(float)


def _names(state: PyTree) -> list[str]:
    return [
        "state" + jax.tree_util.keystr(path) + (str(list(position)) if position else "")
        for path, leaf in jax.tree.leaves_with_path(state)
        for position in np.ndindex(np.shape(leaf))
    ]


def _states_from(numbers: FloatArray, like: PyTree) -> PyTree:
    """Undo `state_numbers`."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(numbers, np.cumsum([leaf.size for leaf in leaves])[:-1], axis=1)
    shaped = [
        x.reshape(-1, *leaf.shape).astype(leaf.dtype) for x, leaf in zip(parts, leaves, strict=True)
    ]
    return jax.tree.unflatten(structure, shaped)


@jax.jit
def _mean_actions(process: Process, policy: Policy, states: PyTree) -> Array:
    """[states, parts], which are NaN in a state that the process would refuse."""

    def mean_action(observation: Observation) -> Array:
        if isinstance(process.actions, BoxSpace | PartsSpace) or getattr(
            policy, "takes_key", False
        ):
            keys = jax.random.split(jax.random.key(0), _STATES_AT_ONCE)
            drawn = jax.vmap(lambda key: policy.draw((), observation, key).action)(keys)
            return jax.vmap(lambda x: flatten_to_vector(process.actions.decode(x)))(drawn).mean(
                axis=0
            )
        options = process.actions.decode(jnp.arange(process.num_actions)).reshape(
            process.num_actions, -1
        )
        return (policy.action_probabilities(observation)[:, None] * options).sum(axis=0)

    def of_state(state: PyTree) -> Array:
        observation = process.observe(state)
        is_sound = jnp.array([check.holds for check in process.checks(observation)]).all()
        return jnp.where(is_sound, mean_action(observation), jnp.nan)

    return jax.lax.map(of_state, states, batch_size=_STATES_AT_ONCE)


def _draw(ticks: list[FloatArray], actions: FloatArray, names: list[str], held: str) -> Figure:
    """Draw a panel for each part of [*ticks, parts] actions."""
    parts = actions.shape[-1]
    labels = ["Action"] if parts == 1 else [f"Action, part {k}" for k in range(parts)]
    is_whole = np.allclose(actions, np.rint(actions), atol=1e-4, equal_nan=True)
    labels = labels if is_whole else [f"Mean {label.lower()}" for label in labels]
    sides = [(names[0], names[1] if len(names) > 1 else label) for label in labels]
    figure, panels = new_plots(sides, size=(1.2 + 3.8 * parts, 3.6))
    for panel, values, label in zip(list(panels), np.moveaxis(actions, -1, 0), labels, strict=True):
        if len(ticks) == 1:
            marker = "o" if len(values) <= _FEW_POINTS else ""
            panel.step(ticks[0], values, where="mid", color=_LINE, marker=marker, markersize=4)
        else:
            _draw_map(
                figure, panel, ticks, np.rint(values) if is_whole else values, label, is_whole
            )
        panel.locator_params("x", integer=not np.any(ticks[0] % 1))
        panel.locator_params("y", integer=is_whole if len(ticks) == 1 else not np.any(ticks[1] % 1))
        if held:
            panel.set_title(f"At {held}", fontsize="medium", wrap=True)
    return figure


def _draw_map(
    figure: Figure,
    panel: Axes,
    ticks: list[FloatArray],
    values: FloatArray,
    label: str,
    is_whole: bool,
) -> None:
    from matplotlib import colormaps, colors

    panel.grid(visible=False)
    options = np.unique(values[~np.isnan(values)])
    if not is_whole or len(options) > _MAX_NAMED_ACTIONS:
        figure.colorbar(panel.pcolormesh(*ticks, values.T, shading="nearest"), label=label)
        return
    palette = colors.ListedColormap(colormaps["tab10"](np.arange(len(options))))
    ranks = np.where(np.isnan(values), np.nan, np.searchsorted(options, values))
    scale = colors.Normalize(-0.5, len(options) - 0.5)
    mesh = panel.pcolormesh(*ticks, ranks.T, shading="nearest", cmap=palette, norm=scale)
    key = figure.colorbar(mesh, label=label)
    key.set_ticks(range(len(options)), labels=[f"{option:g}" for option in options])
