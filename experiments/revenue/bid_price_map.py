"""Draws docs/images/bid-prices.png, the report's map of `dp` on `late-business`."""

from pathlib import Path

import smdp_jax as sj
from smdp_jax.plotting import save_plot
from smdp_jax.revenue.policies.bid_tables import build_bid_table
from smdp_jax.revenue.reports.comparison_plots import plot_bid_prices

if __name__ == "__main__":
    flight = sj.load_scenario("late-business")
    figure = plot_bid_prices(build_bid_table(sj.plan(flight, "dp")), leg=0, top=flight.fare.max())
    save_plot(figure, Path(__file__).parents[2] / "docs" / "images" / "bid-prices.png")
