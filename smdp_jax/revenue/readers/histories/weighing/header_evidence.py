"""The candidates for each role, and what their headers say.

A column is a candidate if its header points to the role, or else if its header says nothing that we
know and its cells are of the right type. It then starts at a disadvantage, which only its values
can make up.
"""

from collections.abc import Callable
from typing import NamedTuple

from smdp_jax.revenue.readers.histories.history_columns import STAY_FIELDS
from smdp_jax.revenue.readers.histories.weighing.profiles import Profile
from smdp_jax.revenue.readers.histories.weighing.reading import (
    FIELD_OF_ROLE,
    IMPOSSIBLE,
    NOTHING,
    Choice,
    Finding,
    Sample,
    evidence,
    share,
)
from smdp_jax.tables.glossary import header_words, may_be_label
from smdp_jax.tables.headers import simplify_name

UNNAMED = -3.0  # the weight of a header that says nothing of the role

_MAX_UNNAMED = 12  # candidates for one role, so that a table of many dates is still quick
_LODGING_WORDS = header_words("room rooms adr hotel checkout night listing property")
_TRAVEL_WORDS = header_words(
    "pnr rbd route seats sailing tickets airport carrier vessel train destination"
)
_ROOM_WORDS = header_words("room rooms unit apartment apt door pitch villa bungalow share sharer")
_CHANGE_WORDS = header_words("modified updated changed change modification update")


class _Role(NamedTuple):
    """Which columns may take a role."""

    fields: tuple[str, ...]  # a header that points to one of these names the role
    fits: Callable[[Profile], bool]  # whether a column with another header is of the right type
    unless: str = ""  # words that say that such a column is something else


def _holds_dates(column: Profile) -> bool:
    return column.date_share > 0.9


def _holds_counts(column: Profile) -> bool:
    return column.holds_whole_numbers


def _holds_labels(column: Profile) -> bool:
    return not _holds_dates(column) and bool(column.filled.any())


def _never(_: Profile) -> bool:
    return False


_OTHER_DATES = (
    "birth dob due deadline expiry expires invoice payment paid deposit policy free print"
)
_OTHER_COUNTS = "id code age year month week day floor guests guest infants babies points"
_ROLES = {
    "flight": _Role(
        ("flight",),
        _holds_labels,
        "promo code class fare rate seat seats aircraft equipment agent agency return loc location",
    ),
    "start": _Role(
        ("departure_date", "stay_date", "date"), _holds_dates, f"{_OTHER_DATES} cancel modified"
    ),
    "booked": _Role(("booking_date", "date"), _holds_dates, f"{_OTHER_DATES} cancel modified"),
    "lead": _Role(("booked_days_before",), _holds_counts, f"{_OTHER_COUNTS} cancel"),
    "end": _Role(
        ("check_out_date", "last_night", "departure_date"),
        _holds_dates,
        f"{_OTHER_DATES} cancel modified",
    ),
    "nights": _Role(("nights",), _holds_counts, f"{_OTHER_COUNTS} room rooms"),
    "status": _Role(
        ("status",),
        _holds_labels,
        "payment invoice deposit policy refund guarantee rate fare housekeeping commission flight",
    ),
    "cancelled_on": _Role(
        ("cancellation_date",), _holds_dates, f"{_OTHER_DATES} modified before by"
    ),
    "changed_on": _Role(
        ("status_date",), lambda column: bool(column.words & _CHANGE_WORDS) and _holds_dates(column)
    ),
    "no_show": _Role(("no_show",), _holds_labels),
    "size": _Role(("seats", "passengers", "adults"), _holds_counts, f"{_OTHER_COUNTS} bags nights"),
    "room": _Role(
        ("room_number", "customer"),
        _holds_labels,
        "name guest customer agent company type category class rate price plan code nights status "
        "amount total",
    ),
    "price": _Role(
        ("fare", "total_fare"),
        lambda column: column.number_share > 0.9,
        f"{_OTHER_COUNTS} tax taxes vat fee fees commission discount balance due deposit cancel "
        "refund exchange number phone zip lead days nights distance miles weight "
        "competitor cleaning",
    ),
    "product": _Role(("class",), _never),
}
# The role that each field stands for. The weighing may give its column to another, or to none.
ROLE_OF_FIELD = {
    field: role for role in reversed(_ROLES) for field in _ROLES[role].fields if field != "customer"
}
_STAY_ROLES = ("end", "nights", "room")


def list_candidates(sample: Sample, role: str, lodging: bool) -> list[Choice]:
    """List the columns that may take a role. None stands for no column."""
    columns = _list_columns(sample, role, lodging)
    if role != "end":
        return columns
    if (first := columns[0]) is not None:  # the user's choice
        return [first.morning_after if first.field == "last_night" else first]
    may_be_last = sample.chosen.get("last_night") != ""
    return columns + [column.morning_after for column in columns if column and may_be_last]


def _list_columns(sample: Sample, role: str, lodging: bool) -> list[Choice]:
    for column in sample.profiles:
        if (
            column.is_chosen
            and column.field != "date"
            and ROLE_OF_FIELD.get(column.field or "") == role
        ):
            return [column]
    is_out_of_place = role in _STAY_ROLES and not lodging
    is_turned_off = sample.chosen.get(FIELD_OF_ROLE[role]) == ""
    if (
        is_out_of_place
        or (is_turned_off and role != "size")
        or (role == "room" and sample.held_as("purchased"))
    ):
        return [None]

    if role == "flight" and lodging:
        # At a hotel a flight is only a detail of its guests. A ship's sailing has its own cabins.
        vessels = [x for x in sample.profiles if x.field == "flight" and "flight" not in x.words]
        return [None, *(x for x in vessels if x.filled.all())]

    fields, fits, unless = _ROLES[role]
    free = [
        column
        for column in sample.profiles
        if column.field in (None, *ROLE_OF_FIELD, *fields)
        and (not column.is_chosen or column.field in ("date", "customer"))
    ]
    named = [
        column
        for column in free
        if any(sample.chosen.get(field) != "" for field in fields if field in column.named)
        or (role == "room" and _names_room(column))
        # One that does not fit was dropped for that, or was never the first guess.
        if column.field or role == "product" or fits(column)
    ]
    if is_turned_off or (sample.has_snapshots and role not in ("start", "booked", "lead")):
        return [None, *named]
    unnamed = [
        x for x in free if not (x.named or x in named or x.words & header_words(unless)) and fits(x)
    ]
    return [None, *named, *(unnamed if fits is _holds_labels else unnamed[:_MAX_UNNAMED])]


def is_named(column: Profile, role: str) -> bool:
    """Whether the header or the user, and not the values alone, put a column forward for a role."""
    if column.is_chosen or any(field in column.named for field in _ROLES[role].fields):
        return True
    return _names_room(column) if role == "room" else role == "changed_on"


def _names_room(column: Profile) -> bool:
    """Whether a header is such as "Room", "Unit no" or "Share ID"."""
    other_words = column.words - _ROOM_WORDS - {"number", "id", "name", "assigned", "with", "key"}
    return bool(column.words & _ROOM_WORDS) and not other_words


def _weigh(column: Choice, *weights: float | None) -> Finding:
    """Return the highest of the weights that apply to a column. The leftmost column wins a tie."""
    if column is None:
        return NOTHING
    given = [weight for weight in weights if weight is not None]
    return Finding(
        max(given, default=0 if column.is_chosen else UNNAMED) - 1e-4 * (column.position or 0)
    )


def _named(column: Choice, field: str, most: float = 8, less: float = 0) -> float | None:
    """Return how strongly a header points to a field, if it does, for `_weigh`."""
    if column is None or field not in column.named:
        return None
    # Scaling, unlike a cap, keeps the order of the headers.
    return column.named[field] * most / 8 - less


@evidence
def words_of_the_trade(sample: Sample, lodging: bool) -> Finding:
    """A hotel's headers speak of rooms, and an airline's of flights."""
    words = frozenset[str]().union(*(column.words for column in sample.profiles))
    if lodging:
        is_told = any(map(sample.chosen.get, (*STAY_FIELDS, "room_number")))
        return Finding(7.5 * bool(words & _LODGING_WORDS) + 4 * is_told)
    is_told = "flight" in header_words(sample.chosen.get("flight", ""))
    # Only some of a hotel's guests come by air.
    has_flights = any("flight" in x.words and share(x.filled) > 0.8 for x in sample.profiles)
    return Finding(6 * has_flights + 2 * min(len(words & _TRAVEL_WORDS), 3) + 8 * is_told)


@evidence
def header_of_flight(_: Sample, flight: Choice) -> Finding:
    return _weigh(flight, _named(flight, "flight", most=4))


@evidence
def header_of_start(_: Sample, lodging: bool, start: Choice) -> Finding:
    """A flight departs, and a guest arrives. A bare "date" may be either."""
    if start is None:
        return NOTHING
    bare = _named(start, "date", most=5)
    departs = _named(start, "departure_date", most=4 if lodging else 8)
    # "Start date" and "business date" do not say that it is a hotel.
    arrives = bool(start.words & {"arrival", "check", "stay", "night", "occupancy", "ci"})
    most = 10 if lodging and arrives else 5.5 if lodging else 5 if arrives else 6
    return _weigh(start, bare, departs, _named(start, "stay_date", most))


@evidence
def header_of_booking_time(
    sample: Sample, flight: Choice, start: Choice, booked: Choice, lead: Choice
) -> Finding:
    """Days before outrank a date of booking. The two together can stand for a missing start."""
    date = _weigh(booked, _named(booked, "booking_date"), _named(booked, "date", most=4.5))
    days = _weigh(lead, _named(lead, "booked_days_before", less=-6.5))
    if not (booked or lead):
        return Finding(-3 * sample.confidence)  # No command could run.
    if booked and lead:
        if start or flight:
            return days if booked.is_chosen and lead.is_chosen else IMPOSSIBLE
        return Finding(days.weight + min(date.weight, 1.5))
    if booked and flight and not start:
        return Finding(date.weight - 3)  # A day of booking gives no lead without a start.
    return days if lead else date


@evidence
def header_of_end(_: Sample, lodging: bool, end: Choice) -> Finding:
    """A stay ends on the morning of its check-out, but a few systems give its last night."""
    if not lodging or end is None:
        return NOTHING
    named = _named(end, "check_out_date"), _named(end, "departure_date", most=5)
    is_as_headed = end.is_chosen or end.is_last_night == ("last_night" in end.named)
    return Finding(_weigh(end, *named, _named(end, "last_night")).weight - 5 * (not is_as_headed))


@evidence
def header_of_nights(sample: Sample, lodging: bool, end: Choice, nights: Choice) -> Finding:
    """An airline may record its travellers' length of stay too, so this says little of the kind."""
    if (
        end
        and nights
        and (not is_named(nights, "nights") or (nights.is_chosen and not end.is_chosen))
    ):
        return IMPOSSIBLE
    is_vague = nights is not None and nights.words == {"duration"}  # as a journey has one too
    return (
        _weigh(nights, _named(nights, "nights", most=4, less=0.9 * is_vague))
        if lodging
        else NOTHING
    )


@evidence
def header_of_status(_: Sample, status: Choice) -> Finding:
    return _weigh(status, _named(status, "status"))


@evidence
def header_of_no_show(_: Sample, no_show: Choice) -> Finding:
    return _weigh(no_show, _named(no_show, "no_show"))


@evidence
def header_of_cancellation(
    sample: Sample, status: Choice, cancelled_on: Choice, changed_on: Choice
) -> Finding:
    """Days before outrank a date of cancellation, and that outranks the date of a status."""
    times = [x for x in (sample.held_as("cancelled_days_before"), cancelled_on, changed_on) if x]
    if sum(not x.is_chosen for x in times) and len(times) > 1:
        return IMPOSSIBLE
    if changed_on is None:
        return _weigh(cancelled_on, _named(cancelled_on, "cancellation_date"))
    if not (status or sample.held_as("cancelled") or changed_on.is_chosen):
        return IMPOSSIBLE
    return _weigh(changed_on, _named(changed_on, "status_date", most=3), -1)


@evidence
def header_of_size(sample: Sample, lodging: bool, size: Choice) -> Finding:
    """Guests share a room, so at a hotel their number is not the booking's size."""

    def as_count(column: Choice) -> Finding:
        is_vague = column is not None and may_be_label(column.header)
        units = _named(column, "seats", most=7 if is_vague else 11)
        people = _named(column, "passengers", most=2.5 if is_vague else 6)
        return _weigh(column, units, people, _named(column, "adults", most=3))

    def are_guests(column: Profile) -> bool:
        if (
            column.is_chosen
            or "seats" in column.named
            or "passenger" in simplify_name(column.header)
        ):
            return False
        return "passengers" in column.named or "adults" in column.named

    if not lodging:
        return as_count(size)
    if size and are_guests(size):
        return IMPOSSIBLE
    # A count of people is as much at home in a hotel's export as in an airline's.
    guests = max((as_count(x).weight for x in sample.profiles if are_guests(x)), default=0)
    return Finding(
        max(as_count(size).weight, guests) if size is None else as_count(size).weight + guests
    )


@evidence
def header_of_price(sample: Sample, price: Choice, is_total: bool) -> Finding:
    """A rate is for one unit and an amount is for the whole row, but a price may be for either."""
    if price is None or price.is_chosen:
        said_total = price is not None and price.field == "total_fare"
        return NOTHING if is_total == said_total else IMPOSSIBLE
    if is_total and sample.chosen.get("total_fare") == "":
        return IMPOSSIBLE
    if not is_named(price, "price"):
        return Finding(_weigh(price).weight - 0.1 * is_total)
    says_total = "fare" not in price.named or price.words <= {"revenue", "amount", "paid"}
    # Values can only cast doubt on a header that says plainly which it is.
    is_plain = bool(price.words & {"total", "night", "nightly", "daily", "adr", "average", "unit"})
    # The price of one unit needs no dividing, so it is preferred to a total.
    weight = _weigh(price, _named(price, "fare", less=-3), _named(price, "total_fare")).weight
    if says_total:
        # A grand total has taxes and extras in it.
        weight = 8.5 if price.words & {"room", "accommodation"} else min(weight, 6)
    return Finding(weight - (is_total != says_total) * (8.5 if is_plain else 2.5))


@evidence
def header_of_product(_: Sample, product: Choice) -> Finding:
    return _weigh(product, _named(product, "class"))
