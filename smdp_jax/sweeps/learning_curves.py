"""A sweep's learning curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smdp_jax.base.host_types import PathLike
from smdp_jax.plotting import INK, new_plots, save_plot
from smdp_jax.training.run import LearningCurve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#e07b00", "#009e73", "#cc79a7", "#7b52ab", "#56b4e9", "#8c510a", "#9aa5b1")
_FEWEST_POINTS = 3
_UNITS = {"revenue_per_flight": "revenue a flight", "return_per_episode": "return of an episode"}
_UNITS |= {"gain": "reward per unit of time", "objective_value": "the learner's objective"}


def describe_setting(setting: Mapping[str, Any]) -> str:
    words = (
        x if isinstance(x, str) else f"{name}={x:.10g}" for name, x in setting.items() if x == x
    )
    return " ".join(words) or "as given"


def plot_curves(result: Any, policies: LearningCurve, path: PathLike | None) -> Figure:
    """Of a `Sweep`'s best settings, as many as there are colours."""
    rows = [row for row in result.summary if row["iqm"] is not None]
    shown = sorted(rows, key=lambda row: -row["iqm"])[: len(_COLOURS)]
    # With no evaluations on the way, the progress shows only as it was while exploring.
    both = policies.steps.shape[1] < _FEWEST_POINTS
    labels = [("training steps", _UNITS[result.metric]), ("training steps", "")][: 1 + both]
    figure, (axes, *others) = new_plots(labels, (7.0 + 3 * both, 4.2))
    some = f": the best {len(shown)} of {len(rows):,}" if len(shown) < len(rows) else ""
    _draw(axes, result, shown, policies)
    axes.set_title(f"The policy, without exploration{some}", color=INK, fontsize=11, loc="left")
    for beside in others:
        episodes = result.returns is not None
        _draw(
            beside,
            result,
            shown,
            LearningCurve(result.curves.steps, result.returns) if episodes else result.curves,
        )
        unit = _UNITS["return_per_episode" if episodes else "gain"]
        beside.set_title(f"While exploring: {unit}", color=INK, fontsize=11, loc="left")
    if shown:
        title = "Means over seeds, with 95% intervals"
        handles = axes.get_legend_handles_labels()
        figure.legend(
            *handles, loc="outside lower center", ncols=3, frameon=False, fontsize=8, title=title
        )
    if path is not None:
        save_plot(figure, path)
    return figure


def _draw(axes: Any, result: Any, shown: list[dict[str, Any]], curves: LearningCurve) -> None:
    from scipy import stats

    for row, colour in zip(shown, _COLOURS, strict=False):
        runs = (result.table["setting"] == row["setting"]) & ~result.table["diverged"]
        # A run that an earlier release began may lack points.
        steps, values = (np.ma.masked_invalid(column[runs]) for column in curves)
        steps, mean, count = steps.mean(axis=0), values.mean(axis=0), values.count(axis=0)
        freedom = np.maximum(count - 1, 1)
        reach = stats.t.ppf(0.975, freedom) * values.std(axis=0) / np.sqrt(freedom)
        few = len(steps) < _FEWEST_POINTS
        axes.fill_between(
            steps, mean - reach, mean + reach, color=colour, alpha=0.2, linewidth=6 * few
        )
        name = describe_setting(result.settings[row["setting"]])
        axes.plot(steps, mean, color=colour, label=name, marker="o" if few else "")
