"""`compare` on a process, and the plots of a run and of a policy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.constraints import two_classes
from experiments.library.problems import tijms

MODEL = sj.finite_smdp(**tijms())


def test_paired_errors_are_smaller_and_hold():
    methods = {"early": [0, 0, 1, 1, 1], "learner": sj.sm_ac2(), "best": [0, 0, 0, 1, 1]}
    comparison = sj.compare(MODEL, methods, steps=50_000, eval_steps=400_000)
    early, best = (comparison.results[name] for name in ("early", "best"))
    truth = sj.evaluate_exact(MODEL, best.policy).gain - sj.evaluate_exact(MODEL, early.policy).gain
    value, stderr = comparison.difference("best", "early")
    unpaired = np.hypot(best.evaluation.gain_stderr, early.evaluation.gain_stderr)
    assert abs(value - truth) < 3.5 * stderr and stderr < 0.8 * unpaired
    gains = [result.evaluation.gain for result in comparison.results.values()]
    assert gains == sorted(gains, reverse=True)

    run = comparison.results["learner"].run
    (line,) = sj.plot_run(run).axes[0].lines
    np.testing.assert_array_equal(line.get_xydata().T, run.curve)
    with pytest.raises(sj.InputError, match="'wrong': action 1 is not allowed in state 0"):
        sj.compare(MODEL, {"learner": sj.sm_ac2(), "wrong": [1, 0, 0, 1, 1]})
    with pytest.raises(sj.InputError, match="as a dict of learners and policies"):
        sj.compare(MODEL, ["dp"])


def test_a_policy_is_plotted_along_one_number_or_two(tmp_path):
    (line,) = sj.plot_policy(MODEL, [0, 0, 0, 1, 1]).axes[0].lines
    assert line.get_xydata().T.tolist() == [[0, 1, 2, 3, 4], [0, 0, 0, 1, 1]]

    def longer_first(jobs):
        return jnp.argmax(jobs)

    limits = (0, 3), (0, 2)
    figure = sj.plot_policy(two_classes(), longer_first, tmp_path / "map.png", limits=limits)
    expected = jax.vmap(longer_first)(np.indices((4, 3)).reshape(2, -1).T).reshape(4, 3).T
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_array(), expected)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
