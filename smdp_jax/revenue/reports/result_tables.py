"""A comparison's figures as text, for the terminal and the report alike."""

from typing import Any

from smdp_jax.revenue.reports.text import TextTable, amount


def risk_table(figures: dict[str, Any]) -> TextTable:
    scale = figures["bound_per_flight"]

    def cell(name: str, estimate: dict[str, float]) -> str:
        value, reach = estimate["value"], (estimate["high"] - estimate["low"]) / 2
        if name in ("below_target", "bump_chance"):
            return f"{100 * value:.1f}±{reach:.1%}"
        return f"{amount(value, scale)}±{amount(reach, scale)}"

    under = f"under {amount(figures['revenue_target'], scale)}"
    return TextTable(
        ("method", "deviation", "5% VaR", "worst 5%", under, "any bump"),
        [
            (row["method"], *map(cell, row["risk"], row["risk"].values()))
            for row in figures["results"]
        ],
    )


def fullest_legs(figures: dict[str, Any]) -> list[int]:
    """A network's legs, by falling load under the method that earns most."""
    legs = max(figures["results"], key=lambda row: row["revenue_per_flight"])["legs"]
    return sorted(range(len(legs)), key=lambda leg: -legs[leg]["load_factor"])


def leg_table(figures: dict[str, Any], most: int) -> TextTable:
    """Load and opening bid price under each method, of the `most` fullest legs."""
    results, shown = figures["results"], sorted(fullest_legs(figures)[:most])
    scale = max(leg["opening_bid_price"] or 0 for row in results for leg in row["legs"])

    def cell(leg: dict[str, Any]) -> str:
        price = leg["opening_bid_price"]
        return f"{leg['load_factor']:.1%}" + ("" if price is None else f" @ {amount(price, scale)}")

    return TextTable(
        ("leg", *(row["method"] for row in results)),
        [
            (results[0]["legs"][leg]["name"], *(cell(row["legs"][leg]) for row in results))
            for leg in shown
        ],
    )
