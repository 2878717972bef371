"""Policy files: samples of each released version, and damaged ones."""

import dataclasses
import json
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.constraints import admission
from smdp_jax.base.schemas import SCHEMAS
from smdp_jax.revenue import stored_kinds  # noqa: F401

SAMPLES = Path(__file__).parents[1] / "samples" / "policies-v1"
# For each sample, its answers to `questions` on the day that it was written.
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())


def questions(saved):
    names, horizon = saved.scenario.class_names, float(saved.scenario.horizon_days)
    return "".join(
        str(int(saved(name, share * horizon, [(names[-1], horizon)] * sold, requests={name: sold})))
        for name in (names[0], names[-1])
        for share in (0.83, 0.47, 0.06)
        for sold in (0, 2, 4, 6, 9)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ANSWERS)
def test_a_version_1_policy_opens_and_decides_as_it_did(name, tmp_path):
    saved = sj.load_policy(SAMPLES / f"{name}.policy")
    assert questions(saved) == ANSWERS[name]
    sj.save_policy(tmp_path / "again", saved, saved.method)
    assert questions(sj.load_policy(tmp_path / "again")) == ANSWERS[name]


def test_a_version_2_policy_opens_and_decides_as_it_did():
    """It was trained to take action 1 where the first number of its state is positive."""
    policy = sj.load_policy(SAMPLES.with_name("policies-v2") / "signs.policy")
    assert jax.jit(jax.vmap(policy))(np.array([[0.5, -1], [-0.5, 1], [2, 2]])).tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", ["probabilities", "mixture"])
def test_a_version_4_policy_keeps_the_limit_that_it_was_made_for(name):
    queue = admission()
    policy = sj.load_policy(SAMPLES.with_name("policies-v4") / f"{name}.policy", queue)
    result = sj.evaluate_exact(queue, policy)
    assert [result.gain, result.averages["jobs"]] == pytest.approx([0.72373, 1.5], rel=1e-4)


def test_the_samples_hold_every_kind():
    headers = "".join(
        zipfile.ZipFile(p).read("header.json").decode() for p in SAMPLES.parent.glob("*/*.policy")
    )
    kinds = [x.kind for cls, x in SCHEMAS.items() if x.kind and cls.__module__[:9] == "smdp_jax."]
    assert [kind for kind in kinds if f'"kind": "{kind}"' not in headers] == []


def rewritten(path, old, new):
    with zipfile.ZipFile(SAMPLES / "dp.policy") as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'policy", "format_version": 1', b'policy", "format_version": 5', "version 5.*upgrade"),
        (b"smdp-jax policy", b"something else", "not a policy file"),
        (b"dynamic-program", b"os.system", "damaged"),
        (b"'descr': '<f4'", b"'descr': '|O' ", "damaged"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(old, new, message, tmp_path):
    with pytest.raises(sj.InputError, match=message):
        sj.load_policy(rewritten(tmp_path / "odd.policy", old, new))


def test_a_truncated_file_is_refused(tmp_path):
    content, path = (SAMPLES / "dp.policy").read_bytes(), tmp_path / "cut.policy"
    for length in range(0, len(content), 97):
        path.write_bytes(content[:length])
        with pytest.raises(sj.InputError, match=r"cut\.policy is truncated"):
            sj.load_policy(path)


def test_nan_is_never_saved_and_the_old_file_stays(tmp_path):
    policy, path = sj.load_policy(SAMPLES / "dp.policy").policy, tmp_path / "kept.policy"
    path.write_text("old")
    with pytest.raises(sj.InputError, match="NaN"):
        sj.save_policy(path, dataclasses.replace(policy, costs=policy.costs * np.nan))
    assert path.read_text() == "old"


def test_a_bad_request_is_refused():
    saved = sj.load_policy(SAMPLES / "neural-ac.policy")
    for arguments, message in [
        (("Z", 3), "unknown class 'Z'"),
        (("Y", -1), "days_before must be"),
        (("Y", 5, [("Q", 2)]), "sold later"),
        (("Y", 5), "pace of demand"),
    ]:
        with pytest.raises(sj.InputError, match=message):
            saved(*arguments)
