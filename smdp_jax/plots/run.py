"""The plot of a training run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import FloatArray, PathLike
from smdp_jax.plotting import new_plot, save_plot
from smdp_jax.training.risk import Z_95
from smdp_jax.training.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TRAINING, _EVALUATED = "#8a97a8", "#1f6fb2"


def plot_run(run: Run, path: PathLike | None = None) -> Figure:
    """Plot what a learner earned as it trained.

    One line includes exploration. If `train` was given `eval_every`, another shows the policy
    alone, with a 95% interval. For a batch of runs from `vmap`, each line is their median, in a
    band from the worst to the best. It runs on the host.

    Args:
        run: From `train`.
        path: Where to save the plot as a PNG file, if anywhere.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `run` is not a run.

    Example:
        >>> import jax
        >>> import smdp_jax as sj
        >>> model = sj.finite_smdp([[[1.0]], [[1.0]]], [[[1.0]], [[2.0]]])
        >>> run = sj.train(jax.random.key(0), model, sj.sm_disc(0.1), steps=5_000)
        >>> sj.plot_run(run, "run.png").axes[0].get_ylabel()
        'Reward per unit time'
    """
    if not isinstance(run, Run):
        raise InputError(f"expected the result of train, not a {type(run).__name__}")
    has_returns = run.returns is not None
    label = "Total reward of an episode" if has_returns else "Reward per unit time"
    figure, axes = new_plot("Steps of training", label, size=(6.0, 3.6))
    name = "Training, with exploration" if run.multipliers is None else "Lagrangian, in training"
    _draw(axes, run.curve.steps, run.returns if has_returns else run.curve.gain, name, _TRAINING)
    if (evaluated := run.evaluations) is not None:
        values = np.asarray(evaluated.returns if has_returns else evaluated.gain)
        _draw(axes, evaluated.steps, values, "The policy alone", _EVALUATED)
        if values.ndim == 1 and not has_returns:
            half_width = Z_95 * np.asarray(evaluated.gain_stderr)
            band = values - half_width, values + half_width
            axes.fill_between(evaluated.steps, *band, color=_EVALUATED, alpha=0.2, linewidth=0)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    if path is not None:
        save_plot(figure, path)
    return figure


def _draw(axes: Axes, steps: object, values: object, label: str, colour: str) -> None:
    """Draw [..., points] values, as the median and the range of any leading axes."""
    table: FloatArray = np.asarray(values, float)
    table = table.reshape(-1, table.shape[-1])
    x = np.asarray(steps, float).reshape(table.shape).mean(axis=0)
    axes.plot(
        x, np.median(table, axis=0), color=colour, label=label, marker="." if len(x) < 20 else ""
    )
    if len(table) > 1:
        axes.fill_between(
            x, table.min(axis=0), table.max(axis=0), color=colour, alpha=0.2, linewidth=0
        )
