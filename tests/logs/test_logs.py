"""Models and estimates from logs, against the models that made the logs."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import smdp_jax as sj
from experiments.library.logs import random_truth

TRUTH = random_truth(4, 2)
SMALL = {
    "state": [0, 1, 0, 1],
    "action": [0, 0, 1, 0],
    "reward": [1.5, -4.0, 5.0, -2.0],
    "time": [1.0, 2.0, 1.0, 4.0],
    "next_state": [1, 0, 1, 0],
}


@pytest.mark.parametrize("truth", [TRUTH, random_truth(4, 2, terminal=3)])
def test_errors_are_the_size_of_the_standard_errors(truth):
    exact = sj.evaluate_exact(truth.model(), truth.policy)
    results = [sj.evaluate_log(truth.log(seed, 600), truth.policy) for seed in range(60)]
    scores = [[(x.gain - exact.gain) / x.gain_stderr for x in results]]
    if truth.terminal:
        scores.append([(x.mean - exact.values[0]) / x.stderr for x in results])
    for own in scores:
        assert abs(np.mean(own)) < 3.5 / np.sqrt(60) and abs(np.std(own) - 1) < 3.5 / np.sqrt(120)


def test_a_long_log_gives_the_best_policy_in_any_order():
    log = pd.DataFrame(TRUTH.log(0, 20_000))
    best, shuffled = (
        sj.solve_exact(sj.fit_smdp(x)) for x in (log, log.sample(frac=1, random_state=0))
    )
    assert best.policy.tolist() == sj.solve_exact(TRUTH.model()).policy.tolist()
    assert shuffled.gain == pytest.approx(best.gain) == sj.evaluate_log(log, best).gain


def test_it_advises_nothing_that_rests_on_a_lucky_row():
    """One row pays 1,000 and stays put, and the last leads to a state that is never left."""
    log = {name: np.tile(column[:2], 100) for name, column in SMALL.items()}
    extra = {
        "state": [1, 0],
        "action": [1, 0],
        "reward": [1e3, 0],
        "time": [1, 1],
        "next_state": [1, 2],
    }
    log = {name: np.append(column, extra[name]) for name, column in log.items()}
    with pytest.warns(sj.InputWarning, match="supports no action in 1 state: 2"):
        careful, trusting = (sj.solve_exact(sj.fit_smdp(log, min_count=n)) for n in (None, 1))
    assert careful.policy[:2].tolist() == [0, 0] and careful.gain == pytest.approx(-2.5 / 3)
    assert trusting.gain == 1e3


def test_files_frames_and_labels_give_one_answer(tmp_path):
    named = pd.DataFrame(SMALL).replace(
        {"state": {0: "up", 1: "down"}, "next_state": {0: "up", 1: "down"}}
    )
    named = named.rename(columns={"time": "Minutes", "next_state": "Next State"})
    named.to_csv(tmp_path / "log.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    for log in (named, pl.DataFrame(named.to_dict("list")), tmp_path / "log.csv"):
        result = sj.evaluate_log(log, {"up": 0, "down": 0}, columns={"time": "Minutes"})
        assert result.gain == pytest.approx(-1.5 / 4)
    vectors = SMALL | {name: np.eye(2)[SMALL[name]] for name in ("state", "next_state")}
    assert sj.fit_smdp(vectors).state_labels == ((0, 1), (1, 0))
    assert sj.evaluate_log(vectors, lambda state: state[0]).gain == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "policy", "message"),
    [
        ({"time": [1, 2, -1, 4]}, [0, 0], "row 2 of the log.*time is -1.*cannot be negative"),
        ({"reward": [1, None, 1, 4]}, [0, 0], "row 1 of the log.*reward is None"),
        ({"time": None}, [0, 0], "no column 'time', only .*column of ones"),
        ({"action": [0, 0]}, [0, 0], "equally long"),
        ({"next_state": [1, 0, np.nan, 0]}, [0, 0], "row 2 .* unless the row is done"),
        ({"state": [0, 1, 2, 3], "next_state": [1, 2, 3, 4]}, [0] * 5, "never comes back"),
        ({}, [0, 1], "in state 1 it takes action 1, which the log never took there"),
        ({}, [2, 0], "in state 0 it takes action 2, which the log never took there"),
        ({}, [0], "state 1 is number 1"),
    ],
)
def test_a_fault_is_named(changes, policy, message):
    log = {name: column for name, column in (SMALL | changes).items() if column is not None}
    with pytest.raises(sj.InputError, match=message):
        sj.evaluate_log(log, policy)


def test_a_file_s_fault_names_its_line(tmp_path):
    (tmp_path / "log.csv").write_text(
        "state,action,reward,time,next_state\n0,0,1,1,0\n0,0,1,-2,0\n"
    )
    with pytest.raises(sj.InputError, match=r"log.csv, line 3: time is -2"):
        sj.fit_smdp(tmp_path / "log.csv")


@pytest.mark.parametrize("make", [sj.sm_disc, sj.sm_dcac])
def test_a_learner_that_is_fed_one_action_advises_no_other(make):
    model, learner = sj.finite_smdp([[[1.0]], [[1.0]]], -1.0), make(0.1)
    seen = model.observe(0)

    @jax.jit
    def advice(rewards):
        def feed(state, reward):
            return learner.update(
                state, sj.Transition(seen, 0, sj.Outcome(reward, 1.0), seen)
            ), None

        state, _ = jax.lax.scan(feed, learner.init(jax.random.key(0), model), rewards)
        return learner.policy(state, model).act(seen)

    assert advice(-np.arange(1.0, 50)) == 0


def test_labels_that_differ_only_in_spelling_are_named():
    log = {"state": ["up", "Up"], "action": [0, 0], "next_state": ["Up", "up"]}
    with pytest.warns(sj.InputWarning, match="'Up' and 'up' count as two states"):
        sj.fit_smdp(log | {"reward": [1, 2], "time": [1, 1]})
