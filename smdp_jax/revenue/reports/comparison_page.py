"""The report of a comparison: one page that needs no other file, no script and no network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smdp_jax.revenue.policies.bid_tables import counts_live_bookings, couples_legs
from smdp_jax.revenue.policies.control_tables import ControlTable
from smdp_jax.revenue.reports import comparison_plots as plots
from smdp_jax.revenue.reports.choice_tables import offer_table, segment_table
from smdp_jax.revenue.reports.page import render_page
from smdp_jax.revenue.reports.result_tables import fullest_legs, leg_table, risk_table
from smdp_jax.revenue.reports.text import TextTable, amount, number, share
from smdp_jax.revenue.reports.verdict import Standing, verdict
from smdp_jax.revenue.scenario.scenario import Scenario
from smdp_jax.revenue.workflows.compare_methods import Comparison, MethodResult
from smdp_jax.revenue.workflows.simulated_bookings import SimulatedBookings
from smdp_jax.training.risk import Z_95

_MOST_ROWS = 100  # of legs, and of classes
_MOST_MAPS = 4

_METHODS = {
    "accept-all": "first come, first served",
    "emsr-a": "nested booking limits by EMSR-a",
    "emsr-b": "nested booking limits by EMSR-b",
    "emsr-b-resolved": "EMSR-b, solved anew as the flight fills",
    "dp": "bid prices from a dynamic program",
    "dlp": "bid prices from a linear program",
    "lagrangian": "bid prices from a dynamic program for each leg",
    "sm-dcac": "a table learned by a discounted actor-critic",
    "sm-disc": "a table learned by Q-learning",
    "sm-ac2": "a table learned by an average-reward actor-critic",
    "neural-ac": "bid prices learned by a neural actor-critic",
}


def render_report(comparison: Comparison, warnings: Sequence[str] = ()) -> str:
    """The page, from a comparison that has at least one result, and its controls."""
    scenario, figures, results, baseline, curves = comparison
    assert curves is not None
    ranked, bound = list(results.values()), figures["bound_per_flight"]
    best, rows = ranked[0], {row["method"]: row for row in figures["results"]}
    figures = figures | {"results": [rows[result.method] for result in ranked]}
    rival = [baseline] if baseline and baseline.method != best.method else ranked[1:2]
    legs = fullest_legs(figures) if scenario.is_network else [0]
    classes = np.argsort(-scenario.demand * scenario.fare, kind="stable")[:_MOST_ROWS].tolist()
    found = verdict(comparison)
    off = _off_scale(found.others, found.bound)
    learned = any(result.curve is not None for result in ranked)

    return render_page(
        "comparison.html.j2",
        bound,
        scenario=scenario,
        figures=figures,
        best=rows[best.method],
        table_kind=best.controls and best.controls.kind,
        verdict=found,
        warnings=warnings,
        about=_METHODS,
        revenue=_revenue_table(figures),
        risk=risk_table(figures),
        legs=leg_table(figures, _MOST_ROWS) if scenario.is_network else None,
        classes=_class_table(scenario, curves, sorted(classes)),
        offers=scenario.segments and offer_table(scenario, best.policy, sorted(classes)),
        segments=scenario.segments and segment_table(scenario, _MOST_ROWS),
        controls=[_control(result, result.controls) for result in ranked if result.controls],
        comparison_plot=plots.verdict_plot(found, off),
        off_scale=off,
        revenue_plot=plots.revenue_plot([best, *rival], figures["revenue_target"]),
        learning_plot=plots.learning_plot(comparison) if learned else None,
        maps=_maps(scenario, ranked, legs),
        bookings_plot=plots.bookings_plot(scenario, curves, best.method, legs[:_MOST_ROWS]),
        demand_plot=plots.demand_plot(scenario, classes),
        curve_flights=len(curves.live),
        leg_key=_key([scenario.leg_names[leg] for leg in legs] if len(legs) > 1 else []),
        class_key=_key([scenario.class_names[row] for row in classes]),
    )


def _off_scale(others: list[Standing], bound: Standing) -> Standing | None:
    """Selling to all, if it is so far behind that a plot of it would hide the real contest."""
    if len(others) < 2 or others[-1].method != "accept-all":
        return None
    far = bound.gap - others[-1].gap > 3 * abs(bound.gap - others[-2].gap)
    return others[-1] if far and others[-1].side < 0 else None


def _revenue_table(figures: dict[str, Any]) -> TextTable:
    scale = figures["bound_per_flight"]

    def gain(row: dict[str, Any]) -> str:
        if row["gain_over_baseline"] is None or row["method"] == figures["baseline"]:
            return "–"
        return f"{100 * row['gain_over_baseline']:+.2f}±{Z_95 * row['gain_stderr']:.2%}"

    over = f"over {figures['baseline']}" if figures["baseline"] else "gain"
    rows = [
        (
            row["method"],
            f"{amount(row['revenue_per_flight'], scale)}"
            f"±{amount(Z_95 * row['stderr_per_flight'], scale)}",
            gain(row),
            share(row["share_of_bound"], ".2%") or "–",
            f"{row['load_factor']:.1%}",
            f"{row['denied_per_flight']:.2f}",
        )
        for row in figures["results"]
    ]
    return TextTable(("method", "revenue", over, "of bound", "load", "denied boarding"), rows)


def _class_table(scenario: Scenario, curves: SimulatedBookings, classes: list[int]) -> TextTable:
    def accepted(row: int) -> str:
        return f"{curves.sold[row] / curves.asked[row]:.0%}" if curves.asked[row] else "–"

    rows = [
        (
            scenario.class_names[row],
            number(scenario.fare[row]),
            number(scenario.demand[row])
            + (f" (sd {number(scenario.demand_sd[row])})" if scenario.demand_sd[row] else ""),
            f"{scenario.cancel_probability[row]:.1%}",
            number(scenario.cancel_fee[row]),
            f"{scenario.no_show_probability[row]:.1%}",
            number(scenario.net_fare[row]),
            f"{scenario.seat_probability[row]:.1%}",
            f"{curves.sold[row]:,.1f}" if scenario.segments else accepted(row),
        )
        for row in classes
    ]
    given = ("fare", "requests", "cancel", "fee kept", "no-show")
    first = "product" if scenario.is_network else "class"
    last = "sold" if scenario.segments else "accepted"
    return TextTable((first, *given, "net fare", "uses a seat", last), rows)


def _control(result: MethodResult, table: ControlTable) -> dict[str, Any]:
    """What the page needs to say how a table is applied."""
    return {
        "method": result.method,
        "kind": table.kind,
        "live": counts_live_bookings(result.policy),
        "coupled": table.bids is not None and couples_legs(result.policy),
        "closes_cheaper": getattr(result.policy, "closes_cheaper", False),
        "by_fares": "fares_sold_from" in table.header,
    }


def _maps(scenario: Scenario, ranked: list[MethodResult], legs: list[int]) -> list[dict[str, Any]]:
    """Every method's map of one leg or, of several, the best method's maps of the fullest."""
    found = [(r.method, r.controls.bids) for r in ranked if r.controls and r.controls.bids]
    if len(legs) > 1:
        found = [(m, bids) for m, bids in found if max(s.shape[1] for s in bids.seats) > 1][:1]
    shown = [(method, bids, leg) for method, bids in found for leg in legs[:_MOST_MAPS]]
    # Past the dearest seat's worth every class is closed, so more colours would say nothing.
    highest_fare = np.max(scenario.net_fare / np.maximum(scenario.seat_probability, 1e-6))
    top = min(max((bids.prices[leg].max() for _, bids, leg in shown), default=0), highest_fare)
    return [
        {
            "method": method,
            "leg": scenario.leg_names[leg] if scenario.is_network else "",
            "plot": plots.bid_price_plot(bids, leg, top),
        }
        for method, bids, leg in shown
    ]


def _key(names: list[str]) -> list[tuple[str, str]]:
    named = len(plots.SERIES) - 1
    return list(zip(plots.SERIES, names[:named] + ["others"] * (len(names) > named), strict=False))
