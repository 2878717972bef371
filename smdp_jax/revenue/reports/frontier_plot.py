"""Mean revenue against its spread and against its bad tail."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from smdp_jax.plotting import INK, colour, new_plots
from smdp_jax.revenue.reports.text import amount

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {"sd": "Standard deviation (lower is safer)", "tail_mean": "Mean of the worst 5%"}
_VARIANTS = {"-method-1": ":", "-method-2": "--", "-undiscounted": "-."}


def frontier_plot(figures: dict[str, Any]) -> Figure:
    """From what `frontier --json` prints."""
    labels = [(label, "Mean revenue of a flight") for label in _MEASURES.values()]
    figure, panels = new_plots(labels, size=(9.5, 4.3))
    for axes, measure in zip(panels, _MEASURES, strict=True):

        def places(rows: list[dict[str, Any]], measure: str = measure) -> list[list[float]]:
            risks = [row["risk"][measure]["value"] for row in rows]
            return [risks, [row["revenue_per_flight"] for row in rows]]

        for method in dict.fromkeys(row["method"] for row in figures["points"]):
            variant = next((ending for ending in _VARIANTS if method.endswith(ending)), "")
            axes.plot(
                *places([row for row in figures["points"] if row["method"] == method]),
                marker="o",
                markersize=3.5,
                linestyle=_VARIANTS.get(variant, "-"),
                color=colour(method.removesuffix(variant)),
                label=method,
            )
        for row in figures["baselines"]:
            axes.plot(*places([row]), "D", color=colour(row["method"]), label=row["method"])
        label = f"safest within {100 * figures['give_up']:g}%"
        axes.plot(*places([figures["safest"]]), "o", ms=13, mfc="none", color=INK, label=label)
    safest = figures["safest"]
    best = max(row["revenue_per_flight"] for row in figures["baselines"] + figures["points"])
    cost = amount(best - safest["revenue_per_flight"], best)
    advice = f"for safety use {safest['name']}, which earns {cost} a flight less than the best"
    figure.suptitle(f"{figures['scenario']}: {advice}", color=INK)
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False)
    return figure
