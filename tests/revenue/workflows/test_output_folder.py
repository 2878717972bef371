"""The folder of `controls --out` holds the files of one run."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.revenue.reports.output_files import write_output

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TABLES = ["controls.csv", "availability.csv", "stays.csv"]
CHANGES = ["changes.csv", "availability_changes.csv", "stays_changes.csv"]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    days = np.arange("2025-02-01", "2025-03-05", dtype="datetime64[D]")
    rows = [f"{day},1,{day - lead},,100" for day in days for lead in (1, 9)]
    path = tmp_path_factory.mktemp("history") / "hotel.csv"
    path.write_text("\n".join(["Arrival,Nights,Booked on,Cancelled on,ADR", *rows]))
    return path


@pytest.fixture(scope="module")
def results(history, tmp_path_factory):
    """A run without `since`, and the next day's with it."""
    first, folder = sj.controls(history, 5, 400, "2025-02-27"), tmp_path_factory.mktemp("first")
    write_output(folder, "controls", first)
    return first, sj.controls(history, 5, 400, "2025-02-28", since=folder)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_stale_tables_go_and_other_files_stay(history, results, tmp_path):
    others = ["past_controls.csv", "notes.txt", ".notes.partial"]
    for name in others:
        (tmp_path / name).touch()
    write_output(tmp_path, "controls", results[1])
    write_output(tmp_path, "forecast", results[1].forecast)
    others += ["forecast.csv", "demand.csv"]
    assert set(contents(tmp_path)) == {*TABLES, *CHANGES, "review.csv", *others}
    write_output(tmp_path, "controls", results[0])
    assert set(contents(tmp_path)) == {*TABLES, *others}
    no_stays = sj.controls(history, 5, 400, "2025-02-28", columns={"nights": ""})
    write_output(tmp_path, "controls", no_stays)
    assert set(contents(tmp_path)) == {"controls.csv", "availability.csv", *others}


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("locked", TABLES + CHANGES)
def test_a_file_that_is_open_elsewhere_leaves_the_old_set(
    results, tmp_path, monkeypatch, locked, order
):
    old, new = (results[index] for index in order)
    write_output(tmp_path, "controls", old)
    before, replace = contents(tmp_path), os.replace

    def replace_unless_locked(source, target):
        if locked in (Path(source).name, Path(target).name):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_locked)
    with pytest.raises(PermissionError, match="no file was changed") as raised:
        write_output(tmp_path, "controls", new)
    assert raised.value.filename == str(tmp_path / locked)
    assert contents(tmp_path) == before


def test_since_refuses_files_of_different_days(history, results, tmp_path):
    for name, result in zip(("old", "new"), results, strict=True):
        write_output(tmp_path / name, "controls", result)
    shutil.copy(tmp_path / "new" / "controls.csv", tmp_path / "old")
    with pytest.raises(sj.InputError, match=r"availability\.csv is as of 2025-02-27"):
        sj.controls(history, 5, 400, "2025-02-28", since=tmp_path / "old")
