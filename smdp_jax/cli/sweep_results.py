"""What the `sweep` command prints."""

from pathlib import Path
from typing import Any

from smdp_jax.cli.output import print_table, say
from smdp_jax.revenue.reports.text import amount
from smdp_jax.sweeps.learning_curves import describe_setting
from smdp_jax.sweeps.manifest import SweepManifest
from smdp_jax.sweeps.sweep_folder import CURVES_FILE, RESULTS_FILE, SUMMARY_FILE
from smdp_jax.sweeps.sweep_result import Sweep

_MOST_PRINTED = 30


def sweep_figures(result: Sweep, out: Path) -> dict[str, Any]:
    settings, best = SweepManifest.read(out).settings, result.best
    return {
        "runs": len(result.table["seed"]),
        "diverged": int(result.table["diverged"].sum()),
        "training_flights": settings["training"]["blocks"],
        "evaluation_flights": settings["evaluation"]["flights"],
        "metric": result.metric,
        "settings": [
            row | {"against_best": None if best in (None, n) else result.compare(n, best or 0)}
            for n, row in enumerate(result.summary)
        ],
        "best": best,
        "fresh": result.fresh,
        "results": str(out / RESULTS_FILE),
        "summary": str(out / SUMMARY_FILE),
        "curves": str(out / CURVES_FILE),
    }


def print_sweep(result: Sweep, figures: dict[str, Any]) -> None:
    best = figures["settings"][result.best]

    def money(value: float | None) -> str:
        return "–" if value is None else amount(value, best["median"])

    def interval(row: dict[str, Any] | None, name: str) -> str:
        if row is None or row[f"{name}_low"] is None:
            return money(row[name]) if row else ""
        return f"{money(row[name])} [{money(row[f'{name}_low'])}, {money(row[f'{name}_high'])}]"

    def line(name: str, row: dict[str, Any]) -> list[object]:
        centres = money(row["median"]), interval(row, "iqm"), money(row["worst"])
        return [name, *centres, row["diverged"], interval(row.get("against_best"), "mean")]

    def rank(row: dict[str, Any]) -> Any:
        return row is not best, row["iqm"] is None, -(row["iqm"] or 0)

    figure = "objective" if result.metric == "objective_value" else "revenue"
    ranked = sorted(figures["settings"], key=rank)[:_MOST_PRINTED]
    rows = [line(describe_setting(result.settings[row["setting"]]), row) for row in ranked]
    print_table(
        f"{figures['scenario']}, {figures['method']}: {figure} a flight over {best['runs']:,} "
        "seeds, with 95% intervals\n",
        ("setting", "median", "interquartile mean", "worst", "diverged", "less the best, paired"),
        rows + ([line("the best, afresh", result.fresh)] if result.fresh else []),
    )
    if len(ranked) < len(result.settings):
        say(f"\nThese are the best {len(ranked)} of {len(result.settings):,} settings.")
    say(
        f"\nAll runs met the same {figures['evaluation_flights']:,} flights, whose luck adds a "
        f"standard error of {money(best['evaluation_stderr'])} that the intervals leave out."
    )
    say(f"Wrote {figures['results']}, {SUMMARY_FILE} and {CURVES_FILE}.")
