"""A sweep's learning curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smdp_jax.files.tables.text import PathLike
from smdp_jax.plotting import INK, new_plot, save_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = ("#0072b2", "#e07b00", "#009e73", "#cc79a7", "#7b52ab", "#56b4e9", "#8c510a", "#9aa5b1")


def label(setting: Mapping[str, float]) -> str:
    return " ".join(f"{name}={value:.10g}" for name, value in setting.items()) or "as given"


def plot_curves(result: Any, path: PathLike | None) -> Figure:
    """Of a `Sweep`'s best settings, as many as there are colours, the quartiles of the seeds."""
    flights, curves = "revenue_per_flight" in result.table, result.curves.gain
    unit = "revenue ÷ days on sale" if flights else "reward per unit of time"
    if result.returns is not None:
        unit, curves = "return of an episode", result.returns
    figure, axes = new_plot("training steps", f"{unit}, exploring", (7.0, 4.2))
    rows = [row for row in result.summary if row["iqm"] is not None]
    shown = sorted(rows, key=lambda row: -row["iqm"])[: len(_COLOURS)]
    for row, colour in zip(shown, _COLOURS, strict=False):
        runs = (result.table["setting"] == row["setting"]) & ~result.table["diverged"]
        steps = result.curves.steps[runs].mean(axis=0)
        low, median, high = np.quantile(curves[runs], [0.25, 0.5, 0.75], axis=0)
        axes.fill_between(steps, low, high, color=colour, alpha=0.15, linewidth=0)
        name = label(result.settings[row["setting"]])
        axes.plot(steps, median, color=colour, label=name, marker="o" if len(steps) < 3 else "")
    some = f": the best {len(shown)} of {len(rows):,} settings" if len(shown) < len(rows) else ""
    axes.set_title(f"Median and quartiles over seeds{some}", color=INK, fontsize=11, loc="left")
    if shown and len(result.settings) > 1:
        figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    if path is not None:
        save_plot(figure, path)
    return figure
