"""What `replay` and `backtest` print: each method's takings from the same requests."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from smdp_jax.cli import table_options as options
from smdp_jax.cli.output import print_json, print_table, say
from smdp_jax.revenue.reports.text import amount, terms

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.backtest_results import Backtest


def show_scores(
    result: "Backtest", method: str, decisions: Path | None, as_json: bool, **more: Any
) -> None:
    """`more` joins the JSON."""
    rows = [_figures(result, name) for name in result.results]
    summary = {
        "method": method,
        "revenue_per_flight": rows[0]["revenue_per_flight"],
        "stderr_per_flight": rows[0]["stderr_per_flight"],
        "flights": len(result.results["policy"].revenue),
        "requests": result.requests,
        "accepted": int(result.accepted.sum()),
        "results": rows,
        "set_aside": [entry.summary() for entry in result.set_aside],
        "assumptions": result.assumptions,
        "warnings": result.warnings,
        "reading": result.reading._asdict(),
        **more,
    }
    with options.beside(decisions, as_json):
        options.show_reading(result.reading, as_json)
        if as_json:
            print_json(summary)
        else:
            _show(result, summary)


def _show(result: "Backtest", summary: dict[str, Any]) -> None:
    rows, said = summary["results"], terms(result.lodging)

    def money(value: float, error: float | None) -> str:
        scale = rows[-1]["revenue_per_flight"]
        return amount(value, scale) + ("" if error is None else f" ± {amount(error, scale)}")

    print_table(
        f"Revenue per {said.departure}: {summary['flights']:,} {said.departure}s, "
        f"{result.requests:,} requests",
        ("method", "revenue", "policy's gain", said.load, said.denied),
        [
            (
                f"policy ({summary['method']})" if row is rows[0] else row["method"],
                money(row["revenue_per_flight"], row["stderr_per_flight"]),
                "" if row is rows[0] else money(*result.gain(over=row["method"])),
                f"{row['load_factor']:.1%}",
                f"{row['denied_per_flight']:.2f}",
            )
            for row in rows
        ],
    )
    say("± is a standard error; a gain's is paired, since all meet the same requests.")
    for assumption in result.assumptions:
        say(assumption)


def _figures(result: "Backtest", method: str) -> dict[str, Any]:
    (revenue, error), (gain, gain_error) = result.gain(method), result.gain(over=method)
    return {
        "method": method,
        "revenue_per_flight": revenue,
        "stderr_per_flight": error,
        "policy_gain": gain,
        "policy_gain_stderr": gain_error,
        "load_factor": float(result.results[method].load_factor.mean()),
        "denied_per_flight": float(result.results[method].denied.mean()),
    }
