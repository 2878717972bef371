"""How a scenario prints, and how its tables over the horizon are read."""

from pathlib import Path

import jax
import jax.numpy as jnp

import smdp_jax as sj
from smdp_jax.revenue.scenario.demand_curves import HorizonTable

WITH_SEGMENTS = Path(__file__).parents[2] / "samples" / "scenario-v2.toml"


def test_a_network_prints_its_sizes_and_totals():
    assert repr(sj.load_scenario("small-hub")).splitlines() == [
        "Scenario 'small-hub': 3 legs, 10 classes",
        "  capacity: 130 seats, with overbooking",
        "  demand:   145 requests in 90 days",
        "  fares:    90 to 630",
    ]


def test_with_segments_it_counts_customers():
    text = repr(sj.load_scenario(WITH_SEGMENTS))
    assert "3 classes, 3 segments" in text and "154 customers" in text


def test_traced_batched_and_abstract_scenarios_print_their_sizes_alone():
    flight, texts = sj.load_scenario("gosavi-2007"), []

    def with_demand(demand):
        changed = flight.replace(demand=demand)
        texts.append(repr(changed))
        return changed

    texts.append(repr(jax.vmap(with_demand)(jnp.arange(2.0))))
    texts.append(repr(jax.eval_shape(lambda: flight)))
    assert texts == ["Scenario 'gosavi-2007': 3 classes, with traced or batched numbers"] * 3


def test_a_horizon_table_has_its_whole_derivative_on_a_grid_point():
    table = HorizonTable(jnp.array([9.0, 5.0, 2.0, 1.0, 0.0]))
    assert jax.grad(table.at)(0.5) == jax.grad(table.at)(0.4) == 4
