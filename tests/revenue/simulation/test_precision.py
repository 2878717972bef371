"""One process plans and simulates in single precision and in double, and each on a fit device."""

import jax
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.policies import lagrangian

ABSENCES = {"cancel_probability": 0.3, "no_show_probability": 0.1}
CLASSES = [{"name": "Y", "fare": 300} | ABSENCES, {"name": "Q", "fare": 90}]
ASKED = [own | {"demand": demand} for own, demand in zip(CLASSES, (4, 12), strict=True)]
SEGMENTS = [{"name": "all", "demand": 15, "weights": {"Q": 2, "Y": 1}}]
KEYS = {"horizon_days": 50, "bump_cost": 500}


def network():
    legs = [{"name": "a", "capacity": 6}, {"name": "b", "capacity": 9}]
    products = [own | {"legs": list(legs)} for own, legs in zip(ASKED, ("ab", "a"), strict=True)]
    return sj.load_scenario(KEYS | {"legs": legs, "products": products})


def in_each_precision(work):
    results = []
    for double in (False, True, False):
        with jax.enable_x64(double):
            results.append(work())
    return results


def test_dp_earns_the_same_and_the_bound_is_worked_out_anew():
    flight = sj.load_scenario(KEYS | {"capacity": 10, "classes": ASKED})

    def work():
        policy = sj.plan(flight, "dp")
        revenue = sj.evaluate(jax.random.key(0), flight, policy, flights=64).mean
        return policy.costs.dtype, float(revenue), sj.upper_bound(flight).value

    single, double, again = in_each_precision(work)
    assert (single[0], double[0]) == (np.float32, np.float64)
    assert double[1:] == pytest.approx(single[1:], rel=1e-5)
    assert double[2] != single[2] and again == single


def test_customers_who_choose_are_simulated_in_either():
    flight = sj.load_scenario(KEYS | {"capacity": 10, "classes": CLASSES, "segments": SEGMENTS})
    earned = jax.jit(lambda *run: sj.evaluate(jax.random.key(0), *run, flights=2).mean)
    lowered = in_each_precision(lambda: earned.lower(flight, sj.plan(flight, "dp")))
    assert [each.out_info.dtype for each in lowered] == [np.float32, np.float64, np.float32]


def test_the_lagrangian_bound_keeps_double_precision_off_the_default_device(monkeypatch):
    host, accelerator = jax.local_devices(backend="cpu")[:2]  # the second stands in for one
    solve, placements = lagrangian._solve_pieces, []

    def watched(*arguments):
        value, costs = solve(*arguments)
        placements.append((value.dtype, value.devices()))
        return value, costs

    monkeypatch.setattr(lagrangian, "_solve_pieces", watched)
    with jax.default_device(accelerator):
        sj.upper_bound(network())
    assert placements == [(np.float64, {host})]
