import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import smdp_jax as sj

METHODS = ["emsr-a", "emsr-b", "optimal"]
MEANS, DEVIATIONS = [17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]


@pytest.mark.parametrize(
    ("fares", "method", "published"),
    [
        ([1050, 567, 534, 520], "emsr-a", [16.7175, 38.7245, 55.6790]),
        ([1050, 567, 534, 520], "emsr-b", [16.7175, 50.9442, 83.1548]),
        ([1050, 950, 699, 520], "emsr-a", [9.7068, 50.4607, 91.6317]),
        ([1050, 950, 699, 520], "emsr-b", [9.7068, 53.2680, 96.8347]),
    ],
)
def test_talluri_and_van_ryzin(fares, method, published):
    levels = sj.protection_levels(fares, MEANS, DEVIATIONS, method)
    np.testing.assert_allclose(levels, published, atol=6e-5)


def test_fiig():
    means, deviations = [31.2, 10.9, 14.8, 19.9, 26.9, 36.3], [11.2, 6.6, 7.7, 8.9, 10.4, 12]
    levels = sj.protection_levels([1200, 1000, 800, 600, 400, 200], means, deviations)
    assert levels.round().tolist() == [20, 35, 54, 80, 117]


def test_normal_optimum_meets_the_fill_event_condition():
    fares = np.array([1050, 567, 534, 520])
    levels = sj.protection_levels(fares, MEANS, DEVIATIONS, "optimal")
    np.testing.assert_allclose(levels, [17, 42, 73], atol=0.7)
    draws = np.random.default_rng(0).normal(MEANS[:3], DEVIATIONS[:3], (400_000, 3)).clip(0)
    fills = np.logical_and.accumulate(draws.cumsum(axis=1) > levels, axis=1).mean(axis=0)
    np.testing.assert_allclose(fills, fares[1:] / fares[0], atol=4 * 0.5 / math.sqrt(len(draws)))


def test_poisson_optimum_beats_every_other_pair_of_levels():
    fares, means, seats = [400, 250, 100], [3, 5, 9], 14
    demand = np.meshgrid(*[np.arange(35)] * 3, indexing="ij")
    probability = np.prod(
        [stats.poisson.pmf(d, m) for d, m in zip(demand, means, strict=True)], axis=0
    )

    def revenue(levels):
        left, total = seats, 0
        for fare, asked, held in reversed(list(zip(fares, demand, (0, *levels), strict=True))):
            sold = np.clip(left - held, 0, asked)
            left, total = left - sold, total + fare * sold
        return np.sum(probability * total)

    best = max(itertools.combinations_with_replacement(range(seats), 2), key=revenue)
    assert tuple(sj.protection_levels(fares, means, method="optimal")) == best


@pytest.mark.parametrize("method", METHODS)
def test_two_classes_follow_littlewood(method):
    normal = sj.protection_levels([500, 150], [30, 80], [9, 20], method)
    assert normal == pytest.approx([stats.norm.isf(0.3, 30, 9)], abs=2e-3)
    assert sj.protection_levels([500, 150], [30, 80], None, method) == [stats.poisson.isf(0.3, 30)]


def test_the_papers_limits():
    limits = sj.booking_limits([350, 275, 199], [14, 28, 98], method="emsr-a", capacity=125)
    assert limits.tolist() == [125, 114, 87]


@pytest.mark.parametrize("method", METHODS)
def test_cases_on_which_other_libraries_go_wrong(method):
    first, second = sj.protection_levels([1000, 900, 890], [20, 10, 50], [2, 30, 5], method)
    assert second >= first == pytest.approx(stats.norm.isf(0.9, 20, 2), abs=0.01)
    for deviations in (None, [0, 0, 5], [3, 3, 5]):
        limits = sj.booking_limits([300, 200, 100], [0, 0, 50], deviations, method, capacity=40)
        assert limits.tolist() == [40, 40, 40]
    assert sj.protection_levels([200, 200], [10, 10], [3, 3], method) == [0]
    certain = sj.protection_levels([300, 200, 100], [10, 20, 30], [0, 0, 0], method)
    np.testing.assert_allclose(certain, [10, 30], atol=2e-3)
    assert sj.booking_limits([100], [5], None, method, capacity=7).tolist() == [7]


@pytest.mark.parametrize(
    ("fares", "means", "cause"),
    [
        ([2, 1], [math.nan, 1], "finite"),
        ([2, 1], [-1, 1], "0 or more"),
        ([1, 2], [1, 1], "highest first"),
        ([2, 1], [1], "one for each"),
        ([2, 1], [1e6, 1], "limit"),
    ],
)
def test_bad_forecasts_are_refused(fares, means, cause):
    with pytest.raises(sj.InputError, match=cause):
        sj.protection_levels(fares, means)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 900), st.floats(0, 90), st.floats(0, 40)), min_size=1),
    st.sampled_from(METHODS),
    st.booleans(),
)
def test_levels_are_finite_and_never_fall(classes, method, poisson):
    fares, means, deviations = zip(*sorted(classes[:4], reverse=True), strict=True)
    levels = sj.protection_levels(fares, means, None if poisson else deviations, method)
    assert np.isfinite(levels).all()
    assert np.all(np.diff(levels, prepend=0) >= 0)


@pytest.mark.parametrize(("shows", "fare", "cost"), [(0.9, 150, 400), (0.6, 50, 900), (1, 10, 20)])
def test_overbooking_limit_maximises_expected_revenue(shows, fare, cost):
    def revenue(held):
        present = np.arange(held + 1)
        return fare * held - cost * stats.binom.pmf(present, held, shows) @ (present - 30).clip(0)

    assert sj.overbooking_limit(30, shows, fare, cost) == max(range(30, 70), key=revenue)


def test_overbooking_has_no_limit_where_every_sale_pays():
    assert sj.overbooking_limit(30, 0.5, net_fare=100, bump_cost=150) == math.inf
