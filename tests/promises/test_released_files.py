"""Files that a release wrote or read still open, and nothing in them is lost.

The samples of policies, scenarios and single sweeps are tested beside the code that stores them.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run

SAMPLES = Path(__file__).parents[1] / "samples"
HOTEL = SAMPLES / "hotel-e3470c5"
# The columns that name a row of each table, and the table of its changes.
TABLES = {
    "controls": (("departure_date",), "changes"),
    "availability": (("departure_date", "class"), "availability_changes"),
    "stays": (("arrival_date", "nights"), "stays_changes"),
}


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def run_with_settings(command, *flags, capsys):
    arguments = [command, "--config", HOTEL / "settings.toml", *flags, "--json"]
    assert run(list(map(str, arguments))) == 0
    return json.loads(capsys.readouterr().out)


def test_a_settings_file_and_its_rules_file_take_full_effect(capsys):
    document = run_with_settings("controls", "--as-of", "2025-02-28", capsys=capsys)
    nights = {entry["departure_date"]: entry for entry in document["departures"]}
    assert (min(nights), max(nights)) == ("2025-03-01", "2025-03-07")
    assert {entry["capacity"] for entry in nights.values()} == {5}
    assert set(nights["2025-03-01"]["demand_by_class"]) == {"Advance", "Best"}

    assert "Advance" not in nights["2025-03-03"]["open_classes"]
    assert nights["2025-03-02"]["bid_price"] >= 95
    assert nights["2025-03-05"]["min_stay"] >= 2
    assert nights["2025-03-06"]["overbooking_level"] <= 5
    assert nights["2025-03-07"]["demand_to_come"] == pytest.approx(9, rel=0.01)


def test_since_reads_every_row_of_an_old_folder(tmp_path, capsys):
    """The numbers may move from release to release, but each row must be matched to its own."""
    flags = "--as-of", "2025-03-01", "--since", HOTEL / "controls", "--out", tmp_path
    run_with_settings("controls", *flags, capsys=capsys)
    for table, (key, changes) in TABLES.items():
        before = read_rows(HOTEL / "controls" / f"{table}.csv")
        listed = {
            tuple(row[column] for column in key): row["change"]
            for row in read_rows(tmp_path / f"{changes}.csv")
        }
        assert listed == {
            tuple(row[column] for column in key): (
                "removed" if row[key[0]] == "2025-03-01" else "changed"
            )
            for row in before
        }
    for old in (HOTEL / "controls").iterdir():
        assert read_rows(old)[0].keys() <= read_rows(tmp_path / old.name)[0].keys()


def test_since_reads_the_rules_that_a_stored_folder_had_in_force(tmp_path, capsys):
    def list_changed_rules(*flags):
        since = "--as-of", "2025-02-28", "--since", SAMPLES / "rules-in-force"
        review = run_with_settings("controls", *since, *flags, capsys=capsys)["review"]
        return {row["departure_date"]: row["detail"] for row in review if row["cause"] == "rule"}

    assert list_changed_rules() == {}
    (tmp_path / "rules.csv").write_text("from,to,floor\n2025-06-01,2025-06-01,50\n")
    dropped = list_changed_rules("--rules", tmp_path / "rules.csv")
    assert "floor 95" in dropped["2025-03-02"]
    assert "min stay 2" in dropped["2025-03-05"]
    assert "demand 9" in dropped["2025-03-07"]


def test_accuracy_scores_the_same_forecasts_in_the_same_columns(tmp_path, capsys):
    run_with_settings("accuracy", "--out", tmp_path, capsys=capsys)
    old, new = (read_rows(folder / "accuracy.csv") for folder in (HOTEL, tmp_path))
    assert old[0].keys() <= new[0].keys()
    facts = "first_day", "last_day", "mean_actual", "forecasts"
    assert [[row[x] for x in facts] for row in old] == [[row[x] for x in facts] for row in new]


def test_a_sweep_of_several_learners_opens_and_is_found_finished(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-several-v1", tmp_path / "sweep")
    written = read_rows(folder / "results.csv")
    loaded = sj.load_sweep(folder)
    assert loaded.table["learner"].tolist() == [row["learner"] for row in written]
    assert loaded.table["gain"].tolist() == [float(row["gain"]) for row in written]
    assert loaded.policy(3).shape == (2,)

    checkpoints = {path: path.read_bytes() for path in folder.rglob("*.npz")}
    model = sj.finite_smdp([[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]], [[1, 2], [3, 4]])
    learners = {"ours": sj.sm_ac2(), "theirs": sj.sm_disc()}
    sizes = {"seeds": 2, "steps": 512, "eval_steps": 2048}
    again = sj.sweep(model, learners, **sizes, keep_policies=True, out=folder, progress=False)
    assert again.table["gain"].tolist() == loaded.table["gain"].tolist()
    assert {path: path.read_bytes() for path in folder.rglob("*.npz")} == checkpoints
