import re

import jax
import numpy as np
import optax
import pytest

import smdp_jax as sj
from smdp_jax.sweeps.bootstrap import bootstrap_averages
from smdp_jax.sweeps.digests import describe_content
from smdp_jax.sweeps.setting_grid import expand_grid
from smdp_jax.sweeps.sweep_result import Sweep

FLIGHT = sj.load_scenario("gosavi-2007")


def test_each_setting_pairs_its_learner_with_its_scenario():
    values = {"fare.Q": [150, 300], "theta": [0, 0.1, 0.2], "demand": [20, 90], "fare": [200]}
    grid = expand_grid(FLIGHT, sj.sm_dcac(q0=3, method=2), values)
    learner, scenario = grid.learners[grid.learner_index[9]], grid.problems[grid.problem_index[9]]
    assert describe_content(learner) == describe_content(sj.sm_dcac(theta=0.1, q0=3, method=2))
    assert scenario.fare.tolist() == [200, 200, 300] and scenario.demand.tolist() == [90] * 3
    assert len(set(map(jax.tree.structure, grid.problems))) == 1


def test_a_neural_learner_keeps_its_structure_and_a_network_names_its_legs():
    hub, given = sj.load_scenario("small-hub"), {"optimizer": optax.sgd(0.1), "hidden": [4]}
    values = {"risk_aversion": [0.01], "discount_rate": [0.5], "capacity.south-hub": [7]}
    grid = expand_grid(hub, sj.neural_ac(**given), values)
    wanted = sj.neural_ac(0.5, risk_aversion=0.01, **given)
    assert jax.tree.flatten(grid.learners[0]) == jax.tree.flatten(wanted)
    assert grid.problems[0].capacity.tolist() == [40, 7, 55]


def test_params_are_named_by_their_paths():
    params = {"theta": 1.0, "shop": {"prices": np.array([1.0, 2.0]), "staff": 2}}
    process = sj.process(init=id, step=id, num_actions=2, params=params)
    values = {"params.theta": [5], "shop.prices.1": [9], "shop.staff": [3]}
    changed = expand_grid(process, sj.sm_ac2(), values).problems[0].params
    np.testing.assert_equal(changed, {"theta": 5, "shop": {"prices": [1, 9], "staff": 3}})
    assert changed["shop"]["staff"].dtype.kind == "i" and params["shop"]["prices"][1] == 2


@pytest.mark.parametrize(
    ("learner", "grid", "message"),
    [
        (sj.sm_disc(), {"theta": [1]}, "exploration, curiosity; the process has horizon_days"),
        (sj.sm_ac2(), {"fare.Z": [1]}, "fare.Y, fare.M, fare.Q"),
        (sj.sm_ac2(), {"q0": [1, 0]}, "q0=0: q0 must be a finite number, above 0"),
        (sj.sm_ac2(preset="paper"), {"actor_decay": [1]}, "leave out actor_decay"),
        (sj.sm_ac2(), {"capacity": [9.5]}, "a whole number"),
        (sj.sm_ac2(), {"theta": [1, 1.0]}, "repeats"),
        (sj.sm_ac2(), {"theta": []}, "finite numbers"),
        (sj.sm_ac2(), {"theta": [np.nan]}, "finite numbers"),
    ],
)
def test_a_bad_grid_is_refused(learner, grid, message):
    with pytest.raises(sj.InputError, match=re.escape(message)):
        expand_grid(FLIGHT, learner, grid)


def test_models_that_differ_in_one_number_are_told_apart():
    probabilities, rewards = np.full((1, 2, 2), 0.5), np.array([[1.0], [2.0]])
    models = [
        describe_content(sj.finite_smdp(probabilities, r))
        for r in (rewards, rewards, rewards + 1e-9)
    ]
    assert models[0] == models[1] != models[2]
    assert describe_content(FLIGHT) != describe_content(FLIGHT.replace(bump_cost=401))


def test_averages_and_their_intervals():
    found = bootstrap_averages(np.array([900.0, 1, 2, 3, 4, 9, 10, -50]))
    assert [found[name].value for name in ("median", "iqm", "mean")] == [3.5, 4.5, 109.875]
    values = np.random.default_rng(1).normal(size=400)
    mean = bootstrap_averages(values)["mean"]
    # With 2,000 resamples, the width has a standard error of 2.2%.
    assert mean.high - mean.low == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.09)
    assert bootstrap_averages(np.array([2.0]))["iqm"] == (2, None, None)


def test_a_setting_cannot_win_on_the_few_seeds_that_did_not_diverge():
    gain = np.array([9, np.nan, np.nan, np.nan, 1, 2, 3, 4])
    results = dict.fromkeys(("gain", "gain_stderr", "curve_steps", "curve_gain"), gain)
    result = Sweep(
        [{"theta": 0}, {"theta": 1}], np.arange(4), results | {"diverged": np.isnan(gain)}
    )
    assert result.best == 1
    assert (result.compare(0, 1)["pairs"], result.compare(0, 1)["mean"]) == (1, 8)
    with pytest.raises(sj.InputError, match="matches 0 settings"):
        result.compare(0, {"theta": 2})
