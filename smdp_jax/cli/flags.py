"""Single flags that several commands share, and the parsing of values such as NAME=VALUE."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smdp_jax.base.errors import InputError

if TYPE_CHECKING:
    from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity

MAX_SEED = 2**32 - 1

# Of any command

AsJson = Annotated[
    bool,
    typer.Option(
        "--json",
        help="Print the result as one JSON object, in place of the tables. Messages go to "
        "standard error.",
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        "--seed",
        min=0,
        max=MAX_SEED,
        help="The random seed for any training and simulation. The same seed gives the same "
        "result.",
    ),
]

# Of the commands on one typical departure

ScenarioSource = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, a fare table (CSV or xlsx), or the name of a built-in scenario, "
        "such as gosavi-2007, late-business or small-hub.",
    ),
]
Seats = Annotated[
    list[str] | None,
    typer.Option(
        "--capacity",
        metavar="[NAME=]SEATS",
        help="The number of seats, such as 100. Write NAME=SEATS, such as AB=100, for one leg, "
        "cabin or departure, and repeat the flag for others. By default the capacity in the input "
        "is used.",
    ),
]
HorizonDays = Annotated[
    float | None,
    typer.Option(
        "--horizon-days",
        help="The days from the opening of sales to departure. By default the scenario's own, or "
        "100 for a fare table.",
    ),
]
BumpCost = Annotated[
    float | None,
    typer.Option(
        "--bump-cost",
        help="The cost of denying boarding to one passenger, such as 500. By default the "
        "scenario's own. A fare table is overbooked only if you give this flag.",
    ),
]
PresetName = Annotated[
    str,
    typer.Option(
        metavar="default|paper",
        help="Which settings the methods use. Choose paper for the state, step sizes and EMSR "
        "convention of Gosavi (2007).",
    ),
]
TrainingFlights = Annotated[
    int | None,
    typer.Option(
        "--flights",
        min=1,
        help="The number of simulated departures that each learner trains on, such as 20000. The "
        "default depends on the learner and on the size of the scenario.",
    ),
]
EvaluationFlights = Annotated[
    int | None,
    typer.Option(
        "--eval-flights",
        min=2,
        help="The number of simulated departures to evaluate each policy on, none of them used in "
        "training. By default enough to measure revenue to about 0.05%, where that takes only "
        "seconds.",
    ),
]

# Of the commands that read a history

Start = Annotated[
    str | None,
    typer.Option(
        "--from",
        metavar="DATE",
        help="The first departure or arrival date to use, such as 2024-09-01, a month such as "
        "2024-09, or days from --as-of such as -365. By default the history's first.",
    ),
]
End = Annotated[
    str | None,
    typer.Option(
        "--to",
        metavar="DATE",
        help="The last departure date or night to use, such as 2025-01-31, a month such as "
        "2025-01, or days from --as-of such as -7. By default the history's last.",
    ),
]
AsOf = Annotated[
    str | None,
    typer.Option(
        "--as-of",
        metavar="DATE",
        help="The day of the export, such as 2025-02-28, today or yesterday. Give it if later "
        "dates were still on sale, so that they do not count as complete. Anything recorded after "
        "this day is ignored.",
    ),
]
SkipBadRows = Annotated[
    bool,
    typer.Option(
        "--skip-bad-rows",
        help="Leave out faulty rows, with a warning. By default a faulty row is an error.",
    ),
]
Fares = Annotated[
    list[str] | None,
    typer.Option(
        "--fare",
        metavar="CLASS=AMOUNT",
        help="The price of a fare class or rate plan, such as Flex=320, per seat and leg or per "
        "room and night. Repeat the flag for others, or give one AMOUNT for all. By default the "
        "history's prices are used.",
    ),
]
CancelFees = Annotated[
    list[str] | None,
    typer.Option(
        "--cancel-fee",
        metavar="CLASS=AMOUNT",
        help="The fee that you keep when a seat or room in a fare class or rate plan is "
        "cancelled, such as Saver=50. Repeat the flag for others, or give one AMOUNT for all. By "
        "default a cancellation is refunded in full.",
    ),
]
ClosuresFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A table of when each fare class or rate plan was closed, used to estimate the "
        "demand that was turned away. Its columns are departure_date (or flight), class, "
        "from_days_before and until_days_before. By default demand is what was sold.",
    ),
]
MarketShare = Annotated[
    float | None,
    typer.Option(
        help="The share of customers who buy when every fare class or rate plan is open, such as "
        "0.6. With it, customers choose among what is open, and may buy up. By default a customer "
        "whose class is closed buys nothing."
    ),
]

# A comma after a number and before another NAME=, since a name may itself hold commas.
_BETWEEN_CAPACITIES = re.compile(r"(?<=\d),(?=.+=)")


def parse_pairs(flag: str, entries: list[str] | None) -> dict[str, str]:
    """Parse the values of a repeated flag of the form NAME=VALUE.

    Raises:
        InputError: If one has no equals sign, or a name has two different values.
    """
    pairs: dict[str, str] = {}
    for entry in entries or ():
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not equals or pairs.setdefault(name, value) != value:
            raise InputError(f"{flag} {entry}: write it as name=value, once for each name")
    return pairs


def parse_amounts(flag: str, entries: list[str] | None) -> dict[str, float] | float:
    """Parse CLASS=AMOUNT for each class, or a single AMOUNT for all."""
    try:
        if entries and len(entries) == 1 and "=" not in entries[0]:
            return float(entries[0])
        return {name: float(amount) for name, amount in parse_pairs(flag, entries).items()}
    except ValueError:
        raise InputError(
            f"{flag}: write it as CLASS=AMOUNT, such as Flex=350, once for each name"
        ) from None


def parse_capacity(entries: list[str] | None) -> "GivenCapacity":
    """Parse the values of `--capacity`, such as 100, AB=100, or AB=100,BC=80.

    A name may have 0 here. The commands that have no use for that refuse it.
    """
    from smdp_jax.revenue.readers.fares.fare_seats import GivenCapacity

    by_name = {}
    for entry in (part for value in entries or () for part in _BETWEEN_CAPACITIES.split(value)):
        name, _, number = (part.strip() for part in entry.rpartition("="))
        if not number.isdecimal() or not (int(number) or name):
            raise InputError(f"--capacity {entry}: give a whole number, at least 1")
        by_name[name] = int(number)
    default = by_name.pop("", None)
    return GivenCapacity.of(GivenCapacity(default, by_name), closable=True)
