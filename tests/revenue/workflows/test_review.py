"""The changes to review since an earlier run, and their causes."""

import csv
import json

import numpy as np
import pytest

from smdp_jax.cli.main import run
from smdp_jax.revenue.workflows import earlier_run
from tests.revenue.workflows.small_hotel import booking, on, plan, write_hotel, write_rules

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

GROUP = [booking(16, -5, cancelled=1)] * 9  # on hand on day 0, and gone on day 1
BURST = [booking(12, 1)] * 9


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    return write_hotel(tmp_path_factory.mktemp("hotel") / "export.csv", GROUP + BURST)


@pytest.fixture(scope="module")
def yesterday(hotel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("yesterday")
    return plan(hotel, 0, folder), folder


def find(result, day, control="bid_price"):
    (row, *_) = (
        x for x in result.review.rows if (x["departure_date"], x["control"]) == (on(day), control)
    )
    return row


def test_each_large_move_is_listed_with_its_values_and_its_cause(hotel, yesterday, tmp_path):
    before, folder = yesterday
    rules = write_rules(tmp_path, f"from,floor\n{on(20)},140")
    after = plan(hotel, 1, since=folder, rules=rules, overrides={on(18): "+150%"})
    causes = {day: find(after, day)["cause"] for day in (12, 16, 18, 20)}
    assert causes == {12: "pickup", 16: "cancellations", 18: "forecast", 20: "rule"}
    assert find(after, 20)["detail"] == "now floor 140; was no rule"
    assert "with your override" in find(after, 18)["detail"]
    burst = find(after, 12)
    assert (burst["old"], burst["new"]) == (
        before.bid_price[11].round(2),
        after.bid_price[10].round(2),
    )

    moves = np.abs(after.bid_price - before.bid_price[1:])
    listed = [x["departure_date"] for x in after.review.rows if x["control"] == "bid_price"]
    is_listed = np.isin(after.forecast.dates.astype(str), listed)
    assert 9 < after.review.min_change.min() <= after.review.min_change.max() < 12  # a tenth of 113
    assert np.array_equal(is_listed, moves >= after.review.min_change) and not is_listed.all()


@pytest.mark.parametrize("least", [60, "50%"])
def test_min_change_shortens_the_review_and_not_the_changes(hotel, yesterday, least):
    usual, fewer = (plan(hotel, 1, since=yesterday[1], min_change=x) for x in (None, least))
    moves = [abs(x["new"] - x["old"]) for x in fewer.review.rows if x["control"] == "bid_price"]
    assert min(moves) > 45 and len(fewer.review.rows) < len(usual.review.rows)
    assert fewer.changes == usual.changes


def test_a_near_date_outranks_a_far_one_that_moved_as_much(hotel, tmp_path):
    plan(hotel, 0, tmp_path / "old", capacity=90)
    rules = write_rules(tmp_path, f"from,floor\n{on(19)},60\n{on(2)},50\n{on(3)},15")
    rows = plan(hotel, 0, capacity=90, since=tmp_path / "old", rules=rules).review.rows
    assert [row["departure_date"] for row in rows] == [on(2), on(19), on(3)]


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("floor\n{},130", "floor\n{},145"),
        ("closed\n{},yes", None),
        (None, "min stay\n{},3"),
        ("demand\n{},+90%", "demand\n{},+5%"),
    ],
)
def test_a_rule_that_comes_goes_or_changes_is_the_cause_on_nights_around_it_too(
    hotel, tmp_path, then, now
):
    def rules(text):
        return text and write_rules(tmp_path, "from," + text.format(on(14)))

    plan(hotel, 0, tmp_path / "old", rules=rules(then))
    rows = plan(hotel, 0, since=tmp_path / "old", rules=rules(now), min_change=2).review.rows
    assert on(14) in {row["departure_date"] for row in rows}
    assert {row["cause"] for row in rows} == {"rule"}


def test_a_rule_that_stands_is_not_blamed_and_a_new_capacity_is(hotel, tmp_path):
    rules = write_rules(tmp_path, f"from,to,floor,max overbooking\n{on(1)},{on(20)},10,20%")
    plan(hotel, 0, tmp_path / "old", rules=rules)
    after = plan(hotel, 1, since=tmp_path / "old", rules=rules)
    assert find(after, 12)["cause"] == "pickup"
    assert "rule" not in {row["cause"] for row in after.review.rows}
    smaller = find(plan(hotel, 0, since=tmp_path / "old", rules=rules, capacity=16), 14)
    assert (smaller["cause"], smaller["detail"]) == ("capacity", "16 rooms, from 20")


def test_a_cancellation_is_found_in_an_export_that_drops_cancelled_rows(yesterday, tmp_path):
    after = plan(write_hotel(tmp_path / "export.csv", BURST), 1, since=yesterday[1])
    assert find(after, 16)["cause"] == "cancellations"


def test_a_rate_that_catches_up_after_a_limited_step_says_so(hotel, tmp_path):
    options = {"elasticity": 1.5, "public_rate": "Best", "max_step": 20}
    plan(hotel, 0, tmp_path, **options)
    assert (
        find(plan(hotel, 1, tmp_path, since=tmp_path, **options), 12, "public_rate")["cause"]
        == "pickup"
    )
    row = find(plan(hotel, 1, since=tmp_path, **options), 12, "public_rate")
    assert (row["cause"], row["detail"]) == ("rule", "catching up after --max-step")


def test_a_new_order_of_the_open_classes_needs_no_reload_and_no_review(hotel, tmp_path):
    plan(hotel, 0, tmp_path, capacity=90)
    after = plan(hotel, 0, capacity=90, since=tmp_path, fares={"Member": 160})
    changes = after.changes["changes"]
    assert {row["open_classes"] for row in changes} == {"Member|Best|Contract"}
    assert not any("open_classes" in row["reload"] for row in changes) and not after.review.rows


def test_empty_tables_keep_their_columns_and_the_folder_is_read_once(
    hotel, yesterday, tmp_path, monkeypatch
):
    opened, read = [], earlier_run.read_bytes
    monkeypatch.setattr(earlier_run, "read_bytes", lambda *x: opened.append(x[0]) or read(*x))
    same = plan(hotel, 0, tmp_path, since=yesterday[1])
    assert len(opened) == len(set(opened)) == 3
    moved = plan(hotel, 1, since=yesterday[1]).tables()
    for name in ("changes", "availability_changes", "stays_changes", "review"):
        (header,) = csv.reader((tmp_path / f"{name}.csv").read_text().splitlines())
        assert header == list(same.frame(name).columns) == list(moved[name][0])


def test_the_terminal_the_json_and_the_page_all_have_the_list(hotel, yesterday, tmp_path, capsys):
    line = f"controls {hotel} --capacity 20 --bump-cost 600 --as-of {on(1)} --min-change 60"
    line += f" --since {yesterday[1]} --out {tmp_path} --no-unconstrain"
    assert run([*line.split(), "--json"]) == 0
    first, *_ = rows = json.loads(capsys.readouterr().out)["review"]
    assert len((tmp_path / "review.csv").read_text().splitlines()) == len(rows) + 1
    assert run(line.split()) == 0
    printed = capsys.readouterr().out.partition("to review since the earlier run")[2].split()
    assert first["departure_date"] in printed and first["cause"] in printed
    opening = (tmp_path / "controls.html").read_text().partition("Act on these first")[2]
    assert opening.partition('datetime="')[2].startswith(first["departure_date"])


def test_a_cell_that_is_no_number_is_warned_of(hotel, tmp_path):
    before = plan(hotel, 0, tmp_path)
    path, bid = tmp_path / "controls.csv", before.departures()[13]["bid_price"]
    path.write_text(path.read_text().replace(f",{bid},", ",high,"))
    warnings = plan(hotel, 1, since=tmp_path).forecast.warnings
    assert "has 'high' under 'bid_price', which is not a number" in warnings[-1]
