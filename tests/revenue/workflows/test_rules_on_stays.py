"""Standing rules by weekday, closed to arrival, and minimum stays through a night."""

import datetime

import pytest

import smdp_jax as sj
from smdp_jax.revenue.readers.tables.weekday_text import parse_weekdays
from tests.revenue.workflows.small_hotel import ROOMS, WALK_COST, on, plan, write_hotel, write_rules

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    return write_hotel(tmp_path_factory.mktemp("hotel") / "export.csv")


def day_name(date, later=0):
    return f"{datetime.date.fromisoformat(date) + datetime.timedelta(later):%a}"


@pytest.mark.parametrize(
    ("texts", "days"),
    [
        (["Fri, Sat", "Fri|Sat", "friday and Saturdays", "Fr/Sa", "FRI-SAT", "ven. sam."], [4, 5]),
        (["sexta-feira e sábado", "vie y sáb", "venerdì; sabato", "vr, za"], [4, 5]),
        (["Mon-Thu", "Monday to Thurs", "Mo – Do", "lun-jeu", "de lunes a jueves"], [0, 1, 2, 3]),
        (["Sat-Mon", "Sun, Mon, Sat"], [0, 5, 6]),
        (["", "daily", "Mon-Sun"], list(range(7))),
        (["5,6", "weekend", "Di", "T", "Fri-", "-Fri", "Fri, Sax", "not Fri", "1.3.5"], None),
    ],
)
def test_weekdays_are_read_as_people_write_them_or_not_at_all(texts, days):
    assert [parse_weekdays(text) for text in texts] == [days] * len(texts)


def test_just_the_stays_that_break_a_rule_are_closed_in_every_file(hotel, tmp_path):
    rules = write_rules(
        tmp_path,
        "From,To,Days of week,Rate plan,CTA,Min stay thru\n,,Sat,,,3\n"
        f"{on(1)},{on(10)},Tue,,yes,\n{on(1)},{on(20)},Wed-Thu,Contract,yes,\n",
    )
    tables = plan(hotel, capacity=90, rules=rules).tables()
    for stay in tables["stays"]:
        date, nights = stay["arrival_date"], stay["nights"]
        too_short = nights < 3 and "Sat" in [day_name(date, later) for later in range(nights)]
        assert (stay["hurdle"] is None) == (too_short or date in (on(2), on(9)))
    for row in tables["availability"]:
        day = day_name(row["departure_date"])
        barred = row["departure_date"] in (on(2), on(9))
        barred |= row["class"] == "Contract" and day in ("Wed", "Thu")
        assert row["min_stay"] == (None if barred else 3 if day == "Sat" else 1)
        assert row["max_stay"] == (1 if day == "Fri" else None)
    closed = [x["departure_date"] for x in tables["controls"] if x["closed_to_arrival"]]
    assert closed == [on(2), on(9)]
    assert [x["rules"] for x in tables["controls"][1:7:4]] == [
        "closed to arrival",
        "min stay through",
    ]


@pytest.mark.parametrize("rule", ["closed to arrival\n{},yes", "min stay through\n{},3"])
def test_no_room_is_kept_for_the_stays_that_a_rule_refuses(hotel, tmp_path, rule):
    rules = write_rules(tmp_path, "from," + rule.format(on(17)))
    assert plan(hotel, rules=rules).bid_price[16] < 0.6 * plan(hotel).bid_price[16]


def test_demand_is_set_on_the_weekdays_of_its_rule_alone(hotel, tmp_path):
    rows = plan(hotel, rules=write_rules(tmp_path, 'weekdays,demand\n"Wed, Fri",33')).departures()
    assert {day_name(x["departure_date"]) for x in rows if x["rules"]} == {"Wed", "Fri"}
    assert rows[16]["demand_to_come"] > 28 > rows[14]["demand_to_come"]


@pytest.mark.parametrize(
    ("day", "nights", "refusal"),
    [(12, 2, "min stay through"), (12, 3, None), (9, 2, "closed to arrival"), (8, 2, None)],
)
def test_a_quote_keeps_to_them(hotel, tmp_path, day, nights, refusal):
    rules = write_rules(tmp_path, "weekdays,min stay through,closed to arrival\nSat,3,\nTue,,yes")
    group = {"date": on(day), "nights": nights, "size": 2}
    result = sj.quote(hotel, ROOMS, WALK_COST, on(0), **group, rules=rules)
    assert (result.lowest_total is None) == bool(refusal)
    assert {kind for kinds in result.rules for kind in kinds} == {refusal} - {None}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(1, 20, "Fri", "yes"), (1, 20, "Sat", "no")], None),
        ([(1, 9, "Fri-Mon", "yes"), (9, 20, "Fri", "no")], None),  # They share only a Tuesday.
        ([(1, 20, "Fri-Sat", "yes"), (7, 20, "Sat", "no")], f"'closed to arrival' on {on(13)}"),
        ([(1, 20, "56", "yes")], "line 2.*name them, as in 'Fri, Sat'"),
        ([(1, 3, "Sat", "yes")], "names no day from the rule's first date to its last"),
        ([(5, None, "Fri Sat", "yes")], "give its last date under 'to'"),
        ([(1, 3, "", "perhaps")], "must be yes or no"),
    ],
)
def test_faults_and_contradictions_take_weekdays_into_account(hotel, tmp_path, rows, message):
    lines = [f"{on(a)},{on(b) if b else ''},{days},{closed}\n" for a, b, days, closed in rows]
    rules = write_rules(tmp_path, "from,to,weekdays,closed to arrival\n" + "".join(lines))
    if message is None:
        assert plan(hotel, rules=rules).departures()[4]["closed_to_arrival"]
    else:
        with pytest.raises(sj.InputError, match=message):
            plan(hotel, rules=rules)


@pytest.mark.parametrize("rule", ["closed to arrival\nFri,yes", "min stay through\nFri,2"])
def test_a_flight_has_no_stays_to_rule_on(tmp_path, rule):
    rows = "".join(f"{on(day)},{on(day - 5)},90\n" for day in range(-20, 4))
    (tmp_path / "flights.csv").write_text("flight date,booked on,fare\n" + rows)
    with pytest.raises(sj.InputError, match="needs a history of whole stays"):
        plan(tmp_path / "flights.csv", rules=write_rules(tmp_path, "weekdays," + rule))
