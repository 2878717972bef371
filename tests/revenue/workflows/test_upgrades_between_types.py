"""Room types and cabins that take each other's bookings."""

import itertools

import numpy as np
import pytest

import smdp_jax as sj
from experiments.revenue import exact_upgrades
from experiments.revenue.simulated_demand import (
    FIRST_TESTED,
    Segment,
    Shape,
    draw_requests,
    format_date,
)
from experiments.revenue.simulated_hotels import write_hotel_export
from smdp_jax.cli.main import run
from smdp_jax.revenue.bookings.resources import Resources
from smdp_jax.revenue.bookings.upgrades import close_chains

pytestmark = pytest.mark.filterwarnings("ignore::smdp_jax.InputWarning")

TODAY, AS_OF = FIRST_TESTED, format_date(FIRST_TESTED)
ROOMS = {"Standard": 8, "Deluxe": 6, "Suite": 10}


@pytest.fixture(scope="module")
def hotel(tmp_path_factory):
    """Each night, 16 ask for Standard, 5 for Deluxe and 1 for a Suite."""
    types = zip(ROOMS, (100, 140, 300), (16 / 22, 5 / 22, 1 / 22), strict=True)
    segments = tuple(Segment("BAR", rate, share, (1.0,), room_type=x) for x, rate, share in types)
    shape = Shape(22, 400, 1, 20, segments, 60)
    requests = draw_requests(np.random.default_rng(0), shape, range(TODAY - 60, TODAY + 20))
    path = tmp_path_factory.mktemp("types") / "export.csv"
    return write_hotel_export(path, shape, requests.known_on(TODAY))


@pytest.mark.parametrize("pairs", [[(0, 1), (1, 2)], [(0, 2), (1, 2)], [(0, 1), (0, 2)]])
def test_bookings_fit_every_pool_just_if_they_can_be_housed(pairs):
    direct = np.zeros((3, 3), bool)
    direct[tuple(zip(*pairs, strict=True))] = True
    upgrades, one, rooms = close_chains(direct), np.ones(3), [0, 1, 1, 2]
    night = Resources(
        np.zeros(3, int), np.arange(3), one, np.bincount(rooms), one, np.array([*"abc"])
    )
    pools, may_take = upgrades.pools(night), np.linalg.matrix_power(direct + np.eye(3), 2) > 0
    for held in itertools.product(range(3), repeat=3):
        guests = np.repeat(np.arange(3), held)
        housed = max(
            sum(
                may_take[guest, room]
                for guest, room in zip(order, rooms, strict=False)
                if guest >= 0
            )
            for order in set(itertools.permutations([*guests, *[-1] * (4 - len(guests))]))
        )
        fits = np.all(pools.total(np.array(held)) <= pools.total(night.capacity))
        assert fits == (housed == len(guests))
        assert upgrades.count_denied(night, np.array(held)).sum() == pytest.approx(
            sum(held) - housed
        )


@pytest.mark.parametrize(
    "upgrades",
    [{"Standard": "Deluxe", "Deluxe": "Suite"}, ["standard=Suite", "Deluxe=Suite"]],
)
def test_a_full_type_stays_open_while_a_higher_one_has_room(hotel, upgrades):
    apart, joined = (sj.controls(hotel, ROOMS, 400, AS_OF, upgrades=x) for x in (None, upgrades))
    names, on_hand = joined.forecast.flights, joined.forecast.on_hand
    overflowing = (names == "Standard") & (on_hand >= 8) & (on_hand <= 11)
    assert overflowing.any() and not apart.available[overflowing].any()
    assert joined.available[overflowing].all() and not joined.bump_risk[overflowing].any()
    # A Suite now displaces whatever a Standard guest would have paid for it.
    standard, suite = (joined.bid_price[names == name] for name in ("Standard", "Suite"))
    assert np.all(suite >= standard) and standard.max() > 10


def test_a_group_may_be_larger_than_its_own_type(hotel):
    group = {"date": format_date(TODAY + 20), "size": 12, "flights": ["Standard"]}
    upgrades = {"Standard": ["Deluxe", "Suite"]}
    assert 30 < sj.quote(hotel, ROOMS, 400, AS_OF, upgrades=upgrades, **group).lowest_each < 100
    with pytest.raises(sj.InputError, match="larger than the capacity"):
        sj.quote(hotel, ROOMS, 400, AS_OF, **group)


def test_controls_with_upgrades_come_near_the_exact_optimum():
    arms = {"loop": exact_upgrades.ARMS["Closed loop"]}
    scores = exact_upgrades.score_upgrades("Standard is short", 0, arms, days=112)
    assert scores["loop"].value > 0.98 - 2 * scores["loop"].stderr
    assert scores["loop"].stderr < 0.01 and scores["First come, first served"].value < 0.85


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("Standard=Penthouse", "no room type called 'Penthouse': name one of 'Deluxe'"),
        ("Standard", "write it as LOWER=HIGHER"),
        ("Suite=Suite", "leads from 'Suite' back to itself"),
        ("Suite=Deluxe --upgrade Deluxe=Suite", "back to itself"),
    ],
)
def test_a_faulty_upgrade_is_named(hotel, flags, message, capsys):
    rooms = [f"--capacity={name}={count}" for name, count in ROOMS.items()]
    line = ["controls", str(hotel), *rooms, "--bump-cost=400", f"--as-of={AS_OF}"]
    assert run([*line, "--upgrade", *flags.split()]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
