"""The progress bar and the limit on time, on a clock that ticks whenever it is read."""

import itertools
import types

import jax
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import tijms
from smdp_jax.base import progress
from smdp_jax.training import stages

KEY, MODEL = jax.random.key(0), sj.finite_smdp(**tijms())


@pytest.fixture
def ticking(monkeypatch):
    ticks = itertools.count()
    clock = types.SimpleNamespace(monotonic=lambda: 0.01 * next(ticks))
    monkeypatch.setattr(stages, "time", clock)
    monkeypatch.setattr(progress, "time", clock)


def test_a_run_that_is_out_of_time_is_a_shorter_run(ticking, monkeypatch):
    monkeypatch.setattr(stages, "_BURST_GROWTH", 2)
    monkeypatch.setattr(stages, "_PROGRESS_REPORTS", 1)
    run = sj.train(KEY, MODEL, sj.sm_ac2(), steps=10**7, max_seconds=0.6)
    steps = int(run.curve.steps[-1])
    assert run.timed_out and "stopped by max_seconds" in repr(run) and 30_000 < steps < 10**7
    assert 50 <= len(run.curve.steps) <= 100 and np.all(np.diff(run.curve.steps) > 0)
    whole = sj.train(KEY, MODEL, sj.sm_ac2(), steps=steps, max_seconds=1e6)
    assert not whole.timed_out and np.array_equal(whole.critic, run.critic)
    with pytest.raises(sj.InputError, match="max_seconds needs a clock"):
        jax.eval_shape(lambda key: sj.train(key, MODEL, sj.sm_ac2(), max_seconds=1), KEY)


def test_only_a_long_run_shows_a_bar(ticking, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_can_write_over", lambda: True)
    sj.train(KEY, MODEL, sj.sm_ac2(), steps=500_000)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.05)
    sj.train(KEY, MODEL, sj.sm_ac2(), steps=500_000, progress=False)
    assert not capsys.readouterr().err
    sj.train(KEY, MODEL, sj.sm_ac2(), steps=500_000)
    assert capsys.readouterr().err.endswith(f"\r[{'#' * 20}] train: 100%, 0:00:00 left\n")
