"""Simulated bookings, and the figures that they imply.

The truth is computed from the bookings, never from the written file.
"""

import random
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

from smdp_jax.base.host_types import Foreign

TODAY = date(2025, 3, 1)
NOW = datetime.combine(TODAY, time(23, 59, 59))
DAY = timedelta(days=1)
SEASON = [date(2024, 10, 1) + i * DAY for i in range(197)]
HORIZON = [TODAY + i * DAY for i in range(1, 15)]


class Truth(NamedTuple):
    """A written export and what a correct reading of it gives."""

    path: Path
    kind: str  # "stays" or "trips"
    on_hand: dict[date, int]  # live rooms or seats for 2025-03-02..2025-03-15
    revenue: float  # of kept bookings that start in January 2025
    units: int  # room nights or seats of those bookings


@dataclass(frozen=True, kw_only=True)
class Booking:
    """What stays and trips have in common. Times are local."""

    number: int
    booked: datetime
    cancelled: datetime | None
    no_show: bool
    start: date
    count: int  # rooms or seats
    prices: tuple[float, ...]  # of one room for each night, or of one seat
    category: int  # room type or fare family, 0 to 2, cheapest first
    channel: int  # 0 to 3, busiest first
    luck: int  # a random number that incidental columns draw on
    line: int = 1  # position within a booking that is spread over several rows

    @property
    def kept(self) -> bool:
        return not self.cancelled and not self.no_show

    @property
    def units(self) -> int:
        return self.count * len(self.prices)

    @property
    def total(self) -> float:
        return round(self.count * sum(self.prices), 2)

    @property
    def rate(self) -> float:
        return round(sum(self.prices) / len(self.prices), 2)

    @property
    def paid(self) -> float:
        due = self.start <= TODAY or self.luck % 3 == 0
        return self.total if self.kept and due else 0.0

    @property
    def balance(self) -> float:
        return self.total - self.paid if self.kept else 0.0

    @property
    def lead(self) -> int:
        return (self.start - self.booked.date()).days

    @property
    def booked_on(self) -> date:
        return self.booked.date()

    @property
    def cancelled_on(self) -> date | None:
        return self.cancelled.date() if self.cancelled else None

    @property
    def modified(self) -> datetime:
        if self.cancelled:
            return self.cancelled
        if self.start <= TODAY:
            return max(self.booked, datetime.combine(self.start, time(18, self.luck % 60)))
        return self.booked + timedelta(minutes=(NOW - self.booked).days * (self.luck % 4) * 317)

    @property
    def guest(self) -> str:
        return f"Guest {self.number % 10_000 + 10_000 * (self.line - 1)}"

    @property
    def code(self) -> str:
        """A six-character record locator that is unique to the booking."""
        value = self.number * 387_420_489 % 32**6
        return "".join("ABCDEFGHJKLMNPQRSTUVWXYZ23456789"[value >> 5 * i & 31] for i in range(6))


@dataclass(frozen=True, kw_only=True)
class Stay(Booking):
    """One or more rooms of one type for the same nights."""

    doors: tuple[int, ...]
    party: int  # adults in each room
    children: int

    @property
    def nights(self) -> int:
        return len(self.prices)

    @property
    def end(self) -> date:
        return self.start + self.nights * DAY

    @property
    def days(self) -> list[date]:
        return [self.start + i * DAY for i in range(self.nights)]

    @property
    def check_in(self) -> datetime:
        return datetime.combine(self.start, time(15))

    @property
    def check_out(self) -> datetime:
        return datetime.combine(self.end, time(11))

    @property
    def door(self) -> int | None:
        return self.doors[0] if self.kept else None

    @property
    def adults(self) -> int:
        return self.party * self.count

    @property
    def people(self) -> int:
        return self.adults + self.children


@dataclass(frozen=True, kw_only=True)
class Trip(Booking):
    """One or more seats on one departure."""

    service: str
    origin: str
    destination: str
    departs: datetime

    @property
    def days(self) -> list[date]:
        return [self.start]

    @property
    def arrives(self) -> datetime:
        return self.departs + timedelta(minutes=115)

    @property
    def seat(self) -> str | None:
        return f"{self.luck % 14 + 1}{'ABCDEF'[self.line - 1]}" if self.kept else None


def _history(
    rng: random.Random, start: datetime, lead: float, cancels: float, no_shows: float
) -> dict[str, Foreign] | None:
    """Draw when a booking is made and what becomes of it; None if it is not made yet."""
    day = start.date() - int(min(rng.gammavariate(1.1, lead / 1.1), 300)) * DAY
    booked = datetime.combine(day, time()) + timedelta(seconds=rng.randrange(25_200, 84_600))
    booked = min(booked, start - timedelta(minutes=rng.randrange(45, 180)))
    if booked > NOW:
        return None
    cancelled = None
    if rng.random() < cancels:
        moment = (booked + (start - booked) * rng.random()).replace(microsecond=0)
        cancelled = moment if moment <= NOW else None
    return {
        "booked": booked,
        "cancelled": cancelled,
        "no_show": not cancelled and start.date() < TODAY and rng.random() < no_shows,
        "start": start.date(),
        "channel": rng.choices(range(4), (45, 30, 17, 8))[0],
        "luck": rng.randrange(10**9),
    }


def _numbered(rng: random.Random, drafts: list[dict[str, Foreign]]) -> list[dict[str, Foreign]]:
    """Number bookings in the order in which they were made, keeping their order by start."""
    number = rng.randrange(100_000, 800_000)
    for draft in sorted(drafts, key=lambda d: d["booked"]):
        draft["number"] = number = number + rng.randint(1, 2)
    return drafts


def stays(
    seed: int,
    rooms: int,
    price: float,
    *,
    nights: float = 2.4,
    lead: float = 24,
    cancels: float = 0.14,
    no_shows: float = 0.015,
    groups: float = 0.0,
    flat: bool = False,
    digits: int = 2,
) -> list[Stay]:
    """Simulate a property; `groups` book several rooms, and a `flat` stay has one nightly rate."""
    rng = random.Random(seed)
    free = dict.fromkeys(range(rooms), SEASON[0])
    drafts = []
    for day in SEASON:
        busy = (0.8, 0.9, 0.95, 1.0, 1.4, 1.25, 0.7)[day.weekday()]
        busy *= 0.8 if day.month == 1 else 1.0
        for _ in range(round(rooms * 0.75 / nights * busy * rng.uniform(0.65, 1.35))):
            draft = _history(rng, datetime.combine(day, time(21)), lead, cancels, no_shows)
            count = rng.choice((2, 2, 2, 3, 4)) if rng.random() < groups else 1
            category = rng.choices(range(3), (2, 1, 1))[0]
            vacant = [r for r in free if free[r] <= day and max(r % 4 - 1, 0) == category]
            if not draft or len(vacant) < count:
                continue
            length = min(1 + round(rng.expovariate(1 / (nights - 1))), 21)
            taken = rng.sample(vacant, count)
            if not draft["cancelled"]:
                free.update(dict.fromkeys(taken, day + length * DAY))
            base = price * (1, 1.2, 1.6)[category] * rng.uniform(0.82, 1.2)
            peaks = [not flat and (day.weekday() + i) % 7 in (4, 5) for i in range(length)]
            draft.update(
                count=count,
                category=category,
                prices=tuple(round(base * (1.15 if peak else 1), digits) for peak in peaks),
                doors=tuple(101 + r // 12 * 100 + r % 12 for r in taken),
                party=rng.choice((1, 2, 2)),
                children=rng.choice((0, 0, 0, 0, 0, 1, 2)),
            )
            drafts.append(draft)
    return [Stay(**draft) for draft in _numbered(rng, drafts)]


def trips(
    seed: int,
    timetable: str,
    demand: float,
    price: float,
    *,
    lead: float = 21,
    cancels: float = 0.08,
    no_shows: float = 0.03,
    digits: int = 2,
) -> list[Trip]:
    """Simulate daily "service,from,to,HH:MM|..." departures of about `demand` bookings each."""
    rng = random.Random(seed)
    drafts = []
    for day in SEASON:
        busy = (1.05, 0.8, 0.8, 1.0, 1.3, 0.85, 1.2)[day.weekday()]
        for entry in timetable.split("|"):
            service, origin, destination, hour = entry.split(",")
            departs = datetime.combine(day, time.fromisoformat(hour))
            for _ in range(round(demand * busy * rng.uniform(0.5, 1.5))):
                if not (draft := _history(rng, departs, lead, cancels, no_shows)):
                    continue
                category = rng.choices(range(3), (6, 3, 1))[0]
                late = 1 + 0.5 * 0.9 ** (departs - draft["booked"]).days
                fare = price * (1, 1.35, 2)[category] * late * rng.uniform(0.85, 1.15)
                draft.update(
                    count=rng.choices((1, 2, 3, 4), (55, 30, 9, 6))[0],
                    category=category,
                    prices=(round(fare, digits),),
                    service=service,
                    origin=origin,
                    destination=destination,
                    departs=departs,
                )
                drafts.append(draft)
    return [Trip(**draft) for draft in _numbered(rng, drafts)]


def truth(path: Path, bookings: Sequence[Stay] | Sequence[Trip]) -> Truth:
    """Work out the figures that the bookings imply."""
    on_hand = dict.fromkeys(HORIZON, 0)
    kept = [b for b in bookings if b.kept]
    for booking in kept:
        for day in on_hand.keys() & booking.days:
            on_hand[day] += booking.count
    january = [b for b in kept if (b.start.year, b.start.month) == (2025, 1)]
    kind = "stays" if isinstance(bookings[0], Stay) else "trips"
    revenue = round(float(sum(b.total for b in january)), 2)
    return Truth(path, kind, on_hand, revenue, sum(b.units for b in january))


# Ways to spread bookings over rows.


def per_room(bookings: Iterable[Stay]) -> list[Stay]:
    """A row for each room."""
    return [
        replace(b, count=1, doors=(door,), line=i, children=b.children if i == 1 else 0)
        for b in bookings
        for i, door in enumerate(b.doors, 1)
    ]


def per_guest(bookings: Iterable[Stay], share: float = 1.0) -> list[Stay]:
    """A row for each adult in `share` of the bookings, and one row for each of the rest."""
    return [
        replace(b, line=i + 1)
        for b in bookings
        for i in range(b.adults if b.luck % 1000 < share * 1000 else 1)
    ]


def per_night(bookings: Iterable[Stay]) -> list[tuple[Stay, date, float]]:
    """A row for each night: the stay, the date and the price of one room."""
    return [(b, *night) for b in bookings for night in zip(b.days, b.prices, strict=True)]


def per_seat(bookings: Iterable[Trip]) -> list[Trip]:
    """A row for each passenger."""
    return [replace(b, count=1, line=i + 1) for b in bookings for i in range(b.count)]


def by_booking(bookings: Iterable[Booking], *, newest: bool = False) -> list[Booking]:
    """Rows in the order in which they were booked, or the `newest` first."""
    return sorted(bookings, key=lambda b: b.number, reverse=newest)
