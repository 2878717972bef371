"""What an airline and a hotel call the same things, for messages and reports."""

from typing import NamedTuple


class Vocabulary(NamedTuple):
    """What an airline or a hotel calls things. JSON keys and CSV columns use the airline's words.

    `departure`, `start` and `seat` take an s in the plural.
    """

    departure: str  # a resource on one date
    start: str  # the moment that "days before" count down to
    route: str
    leg: str  # one of the resources that a trip or a stay takes
    seat: str
    seats_booked: str
    bookings: str
    fare_class: str
    fare_classes: str
    fare: str
    load: str
    denied: str
    denying: str
    bumping: str
    bump_cost: str


AIRLINE_WORDS = Vocabulary(
    departure="departure",
    start="departure",
    route="flight",
    leg="flight",
    seat="seat",
    seats_booked="seats",
    bookings="bookings",
    fare_class="class",
    fare_classes="classes",
    fare="fare",
    load="load",
    denied="denied",
    denying="denying a boarding",
    bumping="bumping",
    bump_cost="bump cost",
)
HOTEL_WORDS = Vocabulary(
    departure="night",
    start="arrival",
    route="room type",
    leg="night",
    seat="room",
    seats_booked="room nights",
    bookings="rooms booked",
    fare_class="rate plan",
    fare_classes="rate plans",
    fare="rate",
    load="occupancy",
    denied="walked",
    denying="walking a guest for a night",
    bumping="walking guests",
    bump_cost="walk cost",
)


def choose_words(lodging: bool) -> Vocabulary:
    """Return a hotel's words for a history of lodging, and else an airline's."""
    return HOTEL_WORDS if lodging else AIRLINE_WORDS
