"""`limits`, `fit` and `replay`, as they are typed."""

import json
import shlex
from pathlib import Path

import pytest

import smdp_jax as sj
from smdp_jax.cli.main import run
from smdp_jax.cli.scenario_argument import load_scenario_or_table
from smdp_jax.storage.policy_file import save_policy

NAMES = ["<script>", "=1+1", "[bold]", "$x^$"]
FARES = f"""class,price,mean,standard deviation
{NAMES[3]},520,34.0,11.3
{NAMES[0]},1050,17.3,5.8
{NAMES[1]},567,45.1,15.0
{NAMES[2]},534,39.6,13.2
"""
HISTORY = """Day;Kind;Booked on;Cancelled on;Price
15.03.2024;=1+1;01.03.2024;;100,50
15.03.2024;[bold];10.03.2024;12.03.2024;300
16.04.2024;[bold];15.04.2024;;320
16.04.2024;=1+1;01.04.2024;;110
16.04.2024;=1+1;01.04.2024;;120
"""
COLUMNS = "--column flight=Day --column class=Kind"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("fares.csv").write_text(FARES)
    Path("history.csv").write_text(HISTORY)
    classes = [{"name": name, "fare": 100, "demand": 1} for name in NAMES[1:3]]
    flight = {"capacity": 1, "horizon_days": 20, "overbooking": False, "classes": classes}
    save_policy("all.policy", sj.plan(sj.load_scenario(flight), "accept-all"), "accept-all")

    def call(line, code=0):
        assert run(shlex.split(line)) == code
        out, errors = capsys.readouterr()
        return errors if code else json.loads(out) if "--json" in line else out

    return call


def test_limits(command):
    classes = command("limits fares.csv --capacity 80 --json")["classes"]
    assert [entry["name"] for entry in classes] == NAMES
    assert [entry["fare"] for entry in classes] == [1050, 567, 534, 520]
    assert [entry["booking_limit"] for entry in classes] == [80, 63, 29, 0]
    protection = [entry["protection"] for entry in classes]
    assert protection == pytest.approx([16.7175, 50.9442, 83.1548, None], abs=1e-4)
    shown = command("limits fares.csv --capacity 80 --method optimal --out limits.csv")
    assert all(name in shown for name in NAMES)
    assert "\n'=1+1,567.0,63," in Path("limits.csv").read_text()


def test_limits_with_poisson_demand_and_overbooking(command):
    Path("two.csv").write_text("fare,demand,no show rate\n200,30,0.1\n100,30,0.1\n")
    result = command("limits two.csv --capacity 100 --method littlewood --bump-cost 400 --json")
    assert result["distribution"] == "poisson"
    assert [entry["booking_limit"] for entry in result["classes"]] == [110, 80]
    assert "unlimited overbooking" in command("limits two.csv --capacity 9 --bump-cost 90", 2)


def test_a_fare_table_stands_for_a_scenario(command):
    scenario = load_scenario_or_table("fares.csv", ["80"], 30, 2000)
    assert (scenario.capacity, scenario.horizon_days, scenario.bump_cost) == ([80], 30, [2000])
    assert scenario.demand_sd.tolist() == [5.8, 15, 13.2, 11.3]
    with pytest.raises(sj.InputError, match="--capacity"):
        load_scenario_or_table("fares.csv")


def test_fit(command):
    line = f"fit history.csv --capacity 2 {COLUMNS} --to 2024-03 --cancel-fee [bold]=5 --out s.toml"
    summary = command(f"{line} --json")
    assert (summary["flights"], summary["requests"], summary["scenario"]) == (1, 2, "s.toml")
    scenario = sj.load_scenario("s.toml")
    assert (scenario.fare.tolist(), scenario.cancel_fee.tolist()) == ([300, 100.5], [5, 0])
    shown = command(line)
    assert "[bold]" in shown
    assert "understate demand" in shown


def test_replay(command):
    line = f"replay all.policy history.csv {COLUMNS}"
    summary = command(f"{line} --decisions out.csv --json")
    assert summary["revenue_per_flight"] == (100.5 + 110) / 2
    hindsight = summary["results"][-1]
    # Two dates give one degree of freedom, at which Student's t is 12.706.
    gain = hindsight["policy_gain"], hindsight["policy_gain_stderr"]
    assert gain == pytest.approx((-105, 105 * 12.706 / 1.96), rel=1e-4)
    assert [row[-1] for row in Path("out.csv").read_text().splitlines()[1:]] == list("10010")
    summary = command(f"{line} --from 2024-04 --decisions out.csv --json")
    assert (summary["revenue_per_flight"], summary["stderr_per_flight"]) == (110, None)
    assert [row[-1] for row in Path("out.csv").read_text().splitlines()[1:]] == list("010")
    shown = command(line)
    assert all(name in shown for name in ("first-come-first-served", "emsr-b", "hindsight"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("limits fares.csv --capacity 9 --out ./fares.csv", "overwrite an input"),
        ("fit history.csv --capacity 9 --out history.csv", "overwrite an input"),
        ("replay all.policy history.csv --decisions history.csv", "overwrite an input"),
        ("replay all.policy history.csv --decisions all.policy", "overwrite an input"),
        ("limits absent.csv --capacity 9", "absent.csv: No such file"),
        ("limits fares.csv --capacity 9 --method best", "--method must be one of"),
        ("limits fares.csv --capacity 9 --column fare", "name=value"),
        ("fit history.csv --capacity 9 --out s.toml", "--column flight=HEADER"),
        ("fit history.csv --capacity 9 --out s.toml --fare Y=high", "CLASS=AMOUNT"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(command, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in command(line, 2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
