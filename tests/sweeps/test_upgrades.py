"""Folders that another release, or another JAX, has written."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from scipy import sparse

import smdp_jax as sj
from experiments.library.problems import two_state
from smdp_jax.api.train import prepare_training
from smdp_jax.base.schemas import SCHEMAS
from smdp_jax.sweeps import chunks, digests, one_learner
from smdp_jax.sweeps.manifest import (
    FORMAT_VERSION,
    SweepManifest,
    version_1_learner_digest,
    version_1_training_length,
)
from smdp_jax.sweeps.sweep_folder import SweepFolder
from smdp_jax.training.train import TrainingProgress
from tests.sweeps import machine

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE_CALL = {"seeds": 2, "steps": 250_000, "eval_steps": None}


@pytest.fixture
def old_folder(tmp_path):
    return shutil.copytree(SAMPLES / "sweep-v1", tmp_path / "old")


@pytest.fixture
def unfinished(tmp_path):
    """Of version 2, stopped with runs 0 to 3 finished and 4 to 7 under way."""
    path = shutil.copytree(SAMPLES / "sweep-v2-unfinished", tmp_path / "unfinished")
    return SweepFolder(path, SweepManifest.read(path))


def resume(folder):
    with pytest.warns(sj.InputWarning, match="finished runs are kept"):
        return machine.run(out=folder.path, seeds=2)


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.delattr(chunks.ChunkRunner, "train")


# The digests below were taken from the release that wrote version 1.
@pytest.mark.parametrize(
    ("learner", "stored"),
    [
        (sj.sm_dcac(), "712d39545da2"),
        (sj.sm_dcac(0.1, theta=0.2, method=2, critic_step=0.5, q0=3), "dfa79efcff96"),
        (sj.sm_dcac(preset="paper", actor_step=0.1), "3ef60f293b34"),
        (sj.sm_ac2(0, critic_decay=0.6, actor_decay=0.7), "3da486e54e13"),
        (sj.sm_disc(exploration=0.3), "6f4755b4d4d5"),
        (sj.sm_disc(0.1, preset="paper"), "5a924cc5ed02"),
        (sj.neural_ac(), "2f4280d5ee72"),
        (sj.neural_ac(0.1, theta=0.1, hidden=[8, 4], batch=4, entropy=0.1), "e3e1dbaec3d1"),
        (sj.neural_ac(risk_aversion=0.01, learning_rate=0.1, trace_decay=0.5), "c7b026be42d5"),
        (sj.neural_ac(preset="paper", optimizer=optax.sgd(0.1)), "d70354bdb203"),
    ],
)
def test_our_learners_keep_their_version_1_digests(learner, stored):
    assert version_1_learner_digest(digests.describe_learner(learner)).startswith(stored)


@pytest.mark.parametrize(
    ("process", "stored"),
    [
        (sj.load_scenario("gosavi-2007"), "25b02ca222e8"),
        (sj.load_scenario("small-hub"), "673d43b48cc9"),
        (sj.finite_smdp(**two_state()), "a32f1cbee90b"),
        (sj.finite_smdp([sparse.csr_array(m) for m in two_state()["P"]], 1), "17ea5aad2837"),
    ],
)
def test_processes_keep_their_digests(process, stored):
    assert digests.digest(digests.describe_content(process)).startswith(stored)


def test_a_learner_is_known_by_its_call():
    known = digests.describe_learner(sj.sm_dcac(0.5, method=1, q0=3))
    assert known == {"name": "sm_dcac", "arguments": {"discount_rate": 0.5, "q0": 3}}


def test_version_1_trained_in_whole_batches():
    neural = sj.neural_ac()
    flight, model = sj.load_scenario("gosavi-2007"), sj.finite_smdp(**two_state())
    lengths = [
        version_1_training_length(
            asked, prepare_training(process, neural)[0], digests.describe_learner(neural)
        )
        for asked, process in (({"flights": 100}, flight), ({"steps": 5000}, model))
    ]
    assert [length._asdict() for length in lengths] == [
        {"blocks": 96, "last_steps": None},
        {"blocks": 16, "last_steps": 136},
    ]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_each_version_opens(version):
    result = sj.load_sweep(SAMPLES / f"sweep-v{version}")
    written = np.genfromtxt(SAMPLES / f"sweep-v{version}/results.csv", delimiter=",", names=True)
    assert tuple(result.table) == written.dtype.names
    for name in written.dtype.names:
        np.testing.assert_array_equal(result.table[name], written[name])


def test_version_2_holds_policies_and_critics():
    result = sj.load_sweep(SAMPLES / "sweep-v2")
    assert (result.metric, result.policy(0).tolist()) == ("objective_value", [0, 1])
    assert result.critic(0).shape == (2,)


def test_a_newer_version_is_refused(old_folder):
    manifest = old_folder / "sweep.json"
    newer = json.loads(manifest.read_text()) | {"format_version": FORMAT_VERSION + 1}
    manifest.write_text(json.dumps(newer))
    with pytest.raises(sj.InputError, match="upgrade"):
        sj.load_sweep(old_folder)


@pytest.mark.filterwarnings("ignore:.*250,000 steps, which is used")
@pytest.mark.parametrize("steps", [250_000, None])
def test_the_same_call_gives_a_finished_version_1_s_results(old_folder, no_training, steps):
    with pytest.warns(sj.InputWarning, match="an earlier release.*finished runs are kept"):
        result = machine.run(out=old_folder, **SAMPLE_CALL | {"steps": steps})
    np.testing.assert_equal(result.table, sj.load_sweep(SAMPLES / "sweep-v1").table)
    for name in ("sweep.json", "results.csv", "summary.csv"):
        assert (old_folder / name).read_bytes() == (SAMPLES / "sweep-v1" / name).read_bytes()


@pytest.mark.parametrize(
    ("change", "name"), [({"steps": 250_001}, "training"), ({"learner": sj.sm_disc()}, "learner")]
)
def test_another_call_is_still_refused(old_folder, change, name):
    with pytest.raises(sj.InputError, match=rf"other settings \({name}"):
        machine.run(out=old_folder, **SAMPLE_CALL | change)


def test_an_unfinished_version_1_keeps_its_runs_and_gets_the_rest(old_folder):
    (old_folder / "checkpoints" / "runs-8.npz").unlink()
    with pytest.warns(sj.InputWarning, match="the others may differ"):
        result = machine.run(out=old_folder, **SAMPLE_CALL)
    np.testing.assert_equal(result.table, sj.load_sweep(SAMPLES / "sweep-v1").table)
    assert abs(result.fresh["mean"] - 2) < 4 * result.fresh["evaluation_stderr"]
    assert sj.load_sweep(old_folder).fresh == result.fresh
    with pytest.raises(sj.InputError, match="functions"):  # from now on they can be compared
        machine.run(machine.make(noise=2), out=old_folder, **SAMPLE_CALL)


def test_an_unfinished_version_2_keeps_its_runs_and_goes_on_from_its_checkpoint(unfinished, starts):
    [finished], saved = unfinished.read_finished(), unfinished.read_states()[4]
    result = resume(unfinished)
    for name in ("gain", "gain_stderr", "diverged"):
        np.testing.assert_array_equal(result.table[name][:4], finished[name])
    np.testing.assert_array_equal(result.curves.gain[:4], finished["curve_gain"])
    assert starts == [[saved["done"]] * 4, [0, 0]] and 5 <= saved["done"] < 20
    so_far = saved["totals.reward"][:5] / saved["totals.time"][:5]
    np.testing.assert_allclose(result.curves.gain[4, :5], so_far, rtol=1e-6)
    assert abs(result.table["gain"][4] - 2) < 4 * result.table["gain_stderr"][4]


def test_a_checkpoint_may_lack_only_what_was_added_since(unfinished, starts, monkeypatch):
    rows, schema = unfinished.read_states(), SCHEMAS[TrainingProgress]
    done = rows[4]["done"]
    monkeypatch.setitem(SCHEMAS, TrainingProgress, schema._replace(added=(*schema.added, "totals")))
    changed = {
        4: {name: x for name, x in rows[4].items() if not name.startswith("totals.")},
        5: {name: x for name, x in rows[5].items() if name != "state.rounds"},
        6: rows[6] | {"state.unknown": np.zeros(2)},
        7: rows[7] | {"totals.time": np.zeros(7, np.float32)},
    }
    unfinished.delete_states()
    for run, row in changed.items():
        unfinished.save_state(run, np.array([run]), {name: x[None] for name, x in row.items()})
    result = resume(unfinished)
    assert starts[0] == [done, 0, 0, 0]
    assert not result.curves.steps[4, :5].any() and result.curves.steps[4:6, -1].all()


def test_a_new_jax_with_new_defaults_does_not_lock_a_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(type(sj.sm_ac2()), "default_steps", lambda *_: 5_120)
    before = machine.run(out=tmp_path, steps=None)
    monkeypatch.setattr(type(sj.sm_ac2()), "default_steps", lambda *_: 1_000)
    monkeypatch.setattr(jax, "__version__", "99.0")
    monkeypatch.setattr(one_learner, "digest_user_code", lambda *_: "lowered otherwise")
    (tmp_path / "checkpoints" / "runs-20.npz").unlink()
    with pytest.warns(sj.InputWarning, match="this is jax 99.0"):
        after = machine.run(out=tmp_path, steps=None)
    np.testing.assert_equal((after.table, after.fresh), (before.table, before.fresh))
