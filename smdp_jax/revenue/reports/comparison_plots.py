"""The report's plots. Names of classes and legs stay on the page, where any script has a font."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smdp_jax.plotting import INK, MUTED, colour, new_plot, tick_label
from smdp_jax.revenue.policies.bid_tables import BidTable
from smdp_jax.revenue.reports.verdict import Standing, Verdict
from smdp_jax.revenue.scenario.demand_curves import demand_to_come
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.workflows.compare_methods import Comparison, MethodResult
from smdp_jax.revenue.workflows.simulated_bookings import SimulatedBookings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# For the first few classes or legs; the rest are drawn in the last.
SERIES = ("#0072b2", "#e07b00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a", "#b8c1cc")
_DAYS = "days before departure"
_RULE: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 1}


def verdict_plot(verdict: Verdict, left_out: Standing | None) -> Figure:
    """Each method and the bound less the best method, with the intervals that the headline uses."""
    figure, axes = new_plot(f"revenue a flight, less that of {verdict.best}")
    rows = [other for other in verdict.others if other is not left_out]
    rows = sorted([Standing(verdict.best, 0, 0), *rows], key=lambda row: -row.gap)
    rows.insert(0, verdict.bound)
    for place, row in enumerate(rows):
        marker, shade = ("o", colour(row.method)) if place else ("D", INK)
        axes.errorbar(row.gap, place, xerr=row.reach, fmt=marker, color=shade, ms=5, capsize=5)
    axes.axvline(0, color=colour(verdict.best), linewidth=0.8)
    axes.set_yticks(range(len(rows)), [row.method for row in rows], color=INK)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    return figure


def revenue_plot(results: Sequence[MethodResult], target: float) -> Figure:
    figure, axes = new_plot("revenue of one flight", "% of flights")
    rewards = [np.asarray(result.evaluation.rewards, float) for result in results]
    low, high = np.quantile(np.concatenate(rewards), [0.001, 0.999])
    margin = max(1e-3 * abs(high), 1e-9) if high else 0.5
    bins = int(np.clip(np.sqrt(len(rewards[0])), 5, 40))
    edges = np.linspace(low - margin, high + margin, bins + 1)
    for result, values in zip(results, rewards, strict=True):
        shares = 100 * np.histogram(values.clip(low, high), edges)[0] / len(values)
        axes.stairs(shares, edges, fill=True, alpha=0.15, color=colour(result.method))
        axes.stairs(shares, edges, linewidth=1.6, color=colour(result.method), label=result.method)
    if 2 * low - high <= target <= 2 * high - low:
        axes.axvline(target, label="target", **_RULE)
    return _with_legend(figure)


def learning_plot(comparison: Comparison) -> Figure:
    figure, axes = new_plot("decisions in training", "revenue per flight")
    bound, floors = comparison.figures["bound_per_flight"], []
    for result in comparison.results.values():
        if result.curve is not None:
            revenue = np.asarray(result.curve.gain, float) * comparison.scenario.horizon_days
            name, style = result.method, ".-" if len(revenue) < 10 else "-"
            axes.plot(result.curve.steps, revenue, style, label=name, color=colour(name))
            floors.append(np.quantile(revenue, 0.05))
    axes.axhline(bound, label="upper bound", **_RULE)
    # The first stretches can be so poor as to flatten all the rest.
    if (reach := bound - min(floors)) > 0 and axes.get_ylim()[0] < bound - 2 * reach:
        axes.set_ylim(bound - 2 * reach, max(bound, axes.dataLim.y1) + 0.1 * reach)
    axes.set_xlim(left=0)
    return _with_legend(figure)


def bid_price_plot(bids: BidTable, leg: int, top: float) -> Figure:
    """A map of one leg's bid prices, coloured from 0 to `top`."""
    figure, axes = new_plot(_DAYS, "seats sold")
    seats, prices = bids.seats[leg][0], bids.prices[leg]
    edges = np.concatenate([seats[:1] - 0.5, (seats[:-1] + seats[1:]) / 2, seats[-1:] + 0.5])
    mesh = axes.pcolormesh(bids.edges, edges, prices.T, cmap="YlGnBu", vmin=0, vmax=top or 1)
    # Prices move fastest in the last days, so those get more room.
    axes.set_xscale("function", functions=(lambda days: np.sqrt(np.abs(days)), np.square))
    marks = np.array([0, 0.01, 0.07, 0.2, 0.5, 1]) * bids.edges[0]
    days = [float(f"{mark:.1g}") for mark in marks[:-1]] + [marks[-1]]
    axes.set_xticks(days, [tick_label(day) for day in days])
    axes.set_xlim(bids.edges[0], 0)
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    extend = "max" if prices.max() > 1.001 * top else "neither"
    bar = figure.colorbar(mesh, extend=extend, aspect=25, pad=0.03)
    bar.ax.yaxis.set_major_formatter(tick_label)
    bar.ax.tick_params(length=0, labelcolor=MUTED)
    bar.ax.spines[:].set_visible(False)
    bar.set_label("bid price", color=INK)
    return figure


def bookings_plot(
    scenario: Scenario, curves: SimulatedBookings, method: str, legs: Sequence[int]
) -> Figure:
    """One leg's live bookings with their spread, or the mean of each of several `legs`."""
    if len(legs) > 1:
        figure, axes = new_plot(_DAYS, "live bookings, % of seats")
        _series(axes, curves.days, (100 * curves.live.mean(axis=0) / scenario.capacity)[:, legs])
        axes.axhline(100, label="capacity", **_RULE)
        return _with_legend(figure)
    figure, axes = new_plot(_DAYS, "live bookings")
    live, shade = curves.live[..., 0], colour(method)
    low, high = np.quantile(live, [0.1, 0.9], axis=0)
    axes.plot(curves.days, live.mean(axis=0), color=shade, label="mean")
    axes.fill_between(curves.days, low, high, color=shade, alpha=0.2, lw=0, label="8 in 10 flights")
    axes.axhline(scenario.capacity[0], label="capacity", **_RULE)
    axes.set_xlim(curves.days[0], 0)
    return _with_legend(figure)


def demand_plot(scenario: Scenario, classes: Sequence[int]) -> Figure:
    figure, axes = new_plot(_DAYS, "requests so far")
    elapsed = np.linspace(0, 1, 201)
    asked = scenario.demand - demand_to_come(scenario, elapsed)
    _series(axes, (1 - elapsed) * scenario.horizon_days, asked[:, classes])
    return figure


def _series(axes: Axes, days: np.ndarray, columns: np.ndarray) -> None:
    named = len(SERIES) - 1
    axes.plot(days, columns[:, named:], color=SERIES[-1], linewidth=0.6)
    for shade, column in zip(SERIES, columns.T[:named], strict=False):
        axes.plot(days, column, color=shade)
    axes.set_xlim(days[0], 0)


def _with_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside upper center", ncols=3, frameon=False, labelcolor=INK)
    return figure
