"""Draw docs/images/bid-prices.png, the report's map of `dp` on `late-business`.

python -m experiments.revenue.bid_price_map
"""

import smdp_jax as sj
from experiments.markdown import IMAGES
from smdp_jax.plotting import save_plot
from smdp_jax.revenue.policies.bid_tables import build_bid_table
from smdp_jax.revenue.reports.comparison_plots import plot_bid_prices

if __name__ == "__main__":
    flight = sj.load_scenario("late-business")
    table = build_bid_table(sj.plan(flight, "dp"))
    figure = plot_bid_prices(table, leg=0, darkest_price=float(flight.fare.max()))
    save_plot(figure, IMAGES / "bid-prices.png")
