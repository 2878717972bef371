"""The critic's derivative in seats beside the dynamic program's bid prices."""

from typing import Any

import jax
import numpy as np

import smdp_jax as sj
from experiments.markdown import IMAGES, print_table, run_sections
from smdp_jax.plotting import new_plots, save_plot
from smdp_jax.revenue.simulation.simulator import make_simulator


def critic_prices(critic: Any, features: Any) -> jax.Array:
    """Half a seat down, where the slope is the cost of the whole seat that a sale takes."""
    return jax.vmap(jax.grad(critic))(features - np.array([0, 0, 0.5]))[:, 2]


@jax.jit
def prices_on_paths(flight: sj.Scenario, policy: Any, critic: Any, dp: Any) -> Any:
    """Both prices at each request of 200 fresh flights that `policy` sells."""
    learned, planned = make_simulator(flight, policy.view), make_simulator(flight, dp.view)

    def path(key: jax.Array) -> Any:
        noise = learned.draw(key)

        def step(states: Any, i: jax.Array) -> Any:
            seen, known = learned.observe(states[0]), planned.observe(states[1])
            action = policy.act(seen)
            states = (
                learned.step(states[0], action, noise, i),
                planned.step(states[1], action, noise, i),
            )
            found = seen.features, dp.bid_prices(known.context)[0], seen.allowed[1]
            return (states[0][0], states[1][0]), found

        start = learned.open((), noise), planned.open((), noise)
        features, exact, asked = jax.lax.scan(step, start, np.arange(learned.block_size))[1]
        return critic_prices(critic, features), exact, asked

    return jax.vmap(path)(jax.random.split(jax.random.key(99), 200))


def bid_prices() -> None:
    rows = []
    for name in ("late-business", "gosavi-2007"):
        flight = sj.load_scenario(name)
        dp, errors = sj.plan(flight, "dp"), []
        for seed in range(5):
            run = sj.train(jax.random.key(seed), flight, sj.neural_ac())
            learned, exact, asked = jax.device_get(
                prices_on_paths(flight, run.policy, run.critic, dp)
            )
            errors.append(np.abs(learned - exact)[asked].mean() / exact[asked].mean())
        rows.append((name, f"{np.median(errors):.1%}", f"{max(errors):.1%}"))
    print_table(("Flight", "Median of 5 seeds", "Worst"), rows)

    labels = [("Seats sold", "Bid price, $"), ("Days to go", "")]
    figure, (by_load, by_time) = new_plots(labels, size=(9.5, 3.7))

    def draw(axes: Any, x: np.ndarray, days: Any, sold: Any, label: str) -> None:
        features = np.stack(np.broadcast_arrays(days, 1.0, 100.0 - sold), axis=1)
        (line,) = axes.plot(x, critic_prices(run.critic, features), label=label)
        axes.plot(x, sj.bid_prices(dp, days, sold), "--", color=line.get_color())

    sold, days = np.arange(0, 106), np.linspace(0, 100, 101)
    for left in (80, 50, 20, 3):
        draw(by_load, sold, left, sold, f"{left} days to go")
    for seats in (30, 60, 85, 97):
        draw(by_time, days, days, seats, f"{seats} sold")
    by_time.invert_xaxis()
    for axes in (by_load, by_time):
        axes.legend(frameon=False, fontsize=9)
    figure.suptitle("gosavi-2007: the critic's slope (solid) and dp (dashed)")
    save_plot(figure, IMAGES / "critic-bid-prices.png")


if __name__ == "__main__":
    run_sections(__doc__, bid_prices)
