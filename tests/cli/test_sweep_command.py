import csv
import json

import jax
import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run

COMMAND = "sweep gosavi-2007 --method sm-dcac --preset paper --seeds 3 --flights 200 --seed 5"


def test_a_row_is_what_train_and_evaluate_give(tmp_path, capsys):
    # 131 flights are two batches, of which the second is not full.
    command = [*COMMAND.split(), "--grid", "actor_step=0.01,1", "--eval-flights", "131"]
    assert run([*command, "--out", str(tmp_path), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["runs"], summary["fresh"]["setting"]) == (6, summary["best"])
    written = (tmp_path / "results.csv").read_text()
    row = list(csv.DictReader(written.splitlines()))[4]
    assert (row["seed"], row["actor_step"]) == ("6", "1.0")

    flight, learner = sj.load_scenario("gosavi-2007"), sj.sm_dcac(preset="paper", actor_step=1.0)
    policy = sj.train(jax.random.key(6), flight, learner, flights=200).policy
    wanted = sj.evaluate(jax.random.key(5), flight, policy, flights=131)
    assert float(row["revenue_per_flight"]) == pytest.approx(wanted.mean, rel=1e-6)
    assert float(row["stderr_per_flight"]) == pytest.approx(wanted.stderr, rel=1e-5)
    assert float(row["denied_per_flight"]) == pytest.approx(wanted.statistics["denied"].mean())

    assert run([*command, "--out", str(tmp_path)]) == 0
    assert "actor_step=0.01" in capsys.readouterr().out
    assert (tmp_path / "results.csv").read_text() == written
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{COMMAND} --grid speed=1", "actor_step"),
        (f"{COMMAND} --grid q0", "name=v1,v2"),
        (f"{COMMAND} --grid q0=1 --grid q0=2", "once for each name"),
        (f"{COMMAND} --grid q0=a", "list numbers"),
        (f"{COMMAND} --hosts 2", "all three"),
        ("sweep gosavi-2007 --method dp --seeds 1", "sm-dcac"),
        ("sweep small-hub --method sm-ac2 --seeds 1", "neural-ac"),
    ],
)
def test_bad_input_writes_nothing(command, message, tmp_path, capsys):
    assert run([*command.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
