"""`backtest --closed-loop`, and what a backtest says of the history's own bookings."""

import json

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue.sales_ledger import sell_first_come
from experiments.revenue.simulated_demand import (
    FIRST_TESTED,
    Segment,
    Shape,
    draw_requests,
    format_date,
)
from experiments.revenue.simulated_hotels import write_hotel_export
from smdp_jax.cli.main import run

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

STAYS = (0.6, 0.4)
SEGMENTS = (
    Segment("Saver", 80, 0.6, (0.7, 0.3), 0.1, nights=STAYS, rate_deviation=0.2),
    Segment("Flex", 200, 0.4, (0.0, 1.0), 0.1, nights=STAYS, rate_deviation=0.2),
)
SHAPE = Shape(12, 500, 1.8, 14, SEGMENTS, 70)
TESTED = range(FIRST_TESTED, FIRST_TESTED + 42)
REQUESTS = draw_requests(np.random.default_rng(0), SHAPE, range(TESTED.start - 70, TESTED.stop))


def backtest(folder, requests, **options):
    path = write_hotel_export(folder / "requests.csv", SHAPE, requests)
    return sj.backtest(path, 12, 500, format_date(TESTED.start), closed_loop=True, **options)


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    return backtest(tmp_path_factory.mktemp("loop"), REQUESTS)


def test_unconstraining_earns_in_a_closed_loop(closed, tmp_path):
    plain = backtest(tmp_path, REQUESTS, unconstrain=False)
    assert closed.share_of_hindsight > 0.55 > plain.share_of_hindsight + 0.15
    assert closed.closed_loop and not closed.history_fitted


def test_the_policy_never_learns_of_a_refused_request_or_a_later_one(closed, tmp_path):
    is_tested = REQUESTS.arrival >= TESTED.start
    sold = sell_first_come(SHAPE, REQUESTS.select(~is_tested), TESTED.stop).sold
    # Of the earlier dates' refused requests every other is kept, so that they still did not fit.
    kept = np.zeros(len(is_tested), bool)
    kept[~is_tested] = sold | (np.arange(len(sold)) % 2 == 0)
    kept[is_tested] = closed.accepted.astype(bool)
    kept &= REQUESTS.booked_on < TESTED.stop - 10
    again = backtest(tmp_path, REQUESTS.select(kept))
    assert again.accepted.all() and 0.3 < closed.accepted.mean() < 0.8


def test_at_the_real_capacity_it_says_why_no_policy_can_win(tmp_path, capsys):
    sales = sell_first_come(SHAPE, REQUESTS, TESTED.stop).export(TESTED.stop)
    path, first = write_hotel_export(tmp_path / "sales.csv", SHAPE, sales), TESTED.stop - 7
    flags = ["--capacity=12", "--bump-cost=500", f"--from={format_date(first)}", "--closed-loop"]
    assert run(["backtest", str(path), *flags, "--out", str(tmp_path), "--json"]) == 0
    said = capsys.readouterr()
    result = json.loads(said.out)
    earned = {row["method"]: row["revenue_per_flight"] for row in result["results"]}
    kept = sales.select((sales.arrival >= first) & np.isnan(sales.cancel_lead))
    assert earned["actual"] == earned["hindsight"] == pytest.approx(kept.rate @ kept.nights / 7)
    assert result["history_fitted"] and result["closed_loop"]
    for text in (result["warnings"][-1], said.err, (tmp_path / "backtest.html").read_text()):
        assert "try a --capacity about a quarter lower" in " ".join(text.split())
