"""One sweep over several learners."""

import csv

import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.problems import section_4_2


def test_learners_rank_as_their_policies_do_and_the_folder_opens(tmp_path):
    model = sj.finite_smdp(**section_4_2())
    # The first explores at random and learns the optimum. The second learns nothing.
    learners = {"curious": sj.sm_disc(0.1, exploration=1.0), "idle": sj.sm_ac2(actor_step=0)}
    given = {"seeds": 4, "steps": 20_000, "out": tmp_path, "keep_policies": True, "progress": False}
    result = sj.sweep(model, learners, grid={"q0": [1, 2]}, **given)
    assert [x["learner"] for x in result.summary] == ["curious", "idle", "idle"]
    assert result.fresh["learner"] == "curious" and result.fresh["runs"] == 4
    assert result.compare("curious", {"learner": "idle", "q0": 2})["win_share"] == 1
    assert list(result.policy(11)) == [0, 0]

    (axes,) = result.plot().axes
    ends = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    assert ends["curious"] == pytest.approx(11, rel=0.05) and len(axes.collections) == 3
    assert (
        ends["idle q0=1"] == pytest.approx(5.83, rel=0.05) and len(axes.lines[0].get_xdata()) == 10
    )

    opened = sj.load_sweep(tmp_path)
    np.testing.assert_equal((opened.table, opened.fresh), (result.table, result.fresh))
    with (tmp_path / "results.csv").open(encoding="utf-8-sig") as file:
        assert [row["q0"] for row in csv.DictReader(file)][::4] == ["", "1.0", "2.0"]
    with pytest.raises(sj.InputError, match="holds a sweep of"):
        sj.sweep(model, {"other": sj.sm_ac2()}, **given)
    with pytest.raises(sj.InputError, match="no learner has it"):
        sj.sweep(model, learners, grid={"speed": [1]}, **given)
