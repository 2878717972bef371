"""Which dates each route runs on. An export has no row for a date on which nothing was booked.

An empty stretch is closed if it is too long to be chance. The weekly pattern is found in what is
left. Both come again a year later, unless the route has already parted from its last year.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.grouping import safe_divide, sum_by_group
from smdp_jax.revenue.bookings.lead_times import LEAP_YEAR_DAYS, LONGEST_LEAD, YEAR, day_of_year
from smdp_jax.revenue.bookings.resources import KEYS_PER_DAY, Resources, resource_keys
from smdp_jax.revenue.forecasting.slumps import slumps

_SURE = 10  # empty dates are no accident if their chance is under exp(−_SURE)
_SHORTEST_SEASON = 14  # days
_NEIGHBOURS = 10  # booked dates on either side of a gap, which say how busy it should have been
_CYCLES = (7, 14, 21, 28, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12)  # days, in which a pattern repeats
_TURNS = 7  # of a cycle, most of which decide whether one of its days runs
_FADING = 0.6  # of a year's vote on the closed season, with each year of age


class RouteSchedule(NamedTuple):
    """Of one route, for each day from its first."""

    first_day: int
    running: np.ndarray  # the chance. It is 0 or 1 for a flight, and on any day that has passed
    listed: np.ndarray  # bool: whether the day has a resource
    closed: np.ndarray  # bool: out of season
    slump: np.ndarray  # bool: part of one that came once, and is over

    def on(self, table: np.ndarray, dates: np.ndarray) -> np.ndarray:
        place = dates - self.first_day
        return np.where(place < 0, 0, table[place.clip(0, len(table) - 1)])


class RouteSchedules:
    """The schedules of all routes, as they could be told at the end of one day."""

    def __init__(self, bookings: Bookings, as_of: int, ignored: np.ndarray) -> None:
        known, uses = bookings.resources, bookings.uses
        self.nightly, self._ignored, self.schedules = (
            known.nightly,
            ignored,
            dict[int, RouteSchedule](),
        )
        # A night is open if guests arrive. A flight runs if anyone is on it.
        key = known.keys[bookings.departure] if known.nightly else uses.key
        made = bookings.booked_on if known.nightly else bookings.booked_on[uses.request]
        place, lead = known.find(key[made <= as_of]), (key // KEYS_PER_DAY - made)[made <= as_of]
        visits, leads = np.divmod(np.unique(place * KEYS_PER_DAY + lead), KEYS_PER_DAY)
        counts = np.bincount(visits, minlength=known.count)
        listed = counts > 0 if known.nightly else known.opened <= as_of
        routes, dates = np.unique(known.route[listed], return_counts=True)
        order = np.argsort(known.route, kind="stable")
        last, flown = known.dates[listed].max(initial=as_of), known.dates[visits] <= as_of
        for code in routes[(dates > 1) | known.nightly].tolist():
            own = order[slice(*np.searchsorted(known.route[order], [code, code + 1]))]
            own = own[listed[own] & (known.dates[own] <= as_of + LONGEST_LEAD)]
            if len(own):
                days = np.arange(known.dates[own[0]], as_of + LONGEST_LEAD + 1)
                usual = np.sort(leads[flown & (known.route[visits] == code)])
                made_by_now = 1 - safe_divide(
                    np.searchsorted(usual, days - as_of), np.array(len(usual)), 1
                )
                seen = np.where(days <= as_of, 1, made_by_now * (days <= last))
                booked = np.isin(days, known.dates[own])
                daily = np.bincount(known.dates[own] - days[0], counts[own], len(days))
                record = _Record(days, booked, daily, seen * ~np.isin(days, ignored), as_of)
                self.schedules[code] = _schedule(record, known.nightly, last > known.dates[own[-1]])

    def keys(self, first: int, last: int) -> np.ndarray:
        """Of the resources that run from day `first` to day `last`. A hotel has every night."""
        return self.marked("listed", first, last)

    def marked(self, field: str, first: int, last: int) -> np.ndarray:
        """The keys of those days that are `listed`, `closed` or in a `slump`."""
        keys = [np.zeros(0, int)]
        for code, schedule in self.schedules.items():
            days = schedule.first_day + np.flatnonzero(getattr(schedule, field))
            keys.append(resource_keys(days[(days >= first) & (days <= last)], code))
        return np.concatenate(keys)

    def running(self, resources: Resources) -> np.ndarray:
        """[R] the chance that each is open. A flight that is listed at all runs."""
        return self._of("running", resources, 0) if self.nightly else np.ones(resources.count)

    def learnt(self, resources: Resources) -> np.ndarray:
        """[R] whether each is to be learnt from."""
        return (self._of("slump", resources, 0) == 0) & ~np.isin(resources.dates, self._ignored)

    def _of(self, field: str, resources: Resources, otherwise: float) -> np.ndarray:
        found = np.full(resources.count, otherwise, float)
        for code in self.schedules.keys() & set(np.unique(resources.route).tolist()):
            own, schedule = resources.route == code, self.schedules[code]
            found[own] = schedule.on(getattr(schedule, field), resources.dates[own])
        return found


class _Record(NamedTuple):
    """[D] days running."""

    days: np.ndarray
    booked: np.ndarray  # bool
    visits: np.ndarray  # the days on which each was booked, so that a party counts once
    seen: np.ndarray  # the share of its bookings that would be known by now
    as_of: int


def _schedule(record: _Record, nightly: bool, others_run: bool) -> RouteSchedule:
    days, booked, visits, seen, as_of = record
    past, (closed, open_) = days <= as_of, _gaps(record)
    ran, pattern = np.ones((2, len(days)), bool) if nightly else _pattern(record, closed)
    slump = slumps(days, visits * past, past & (seen > 0) & (ran | closed))
    known = (closed | open_) & ~slump & (seen > 0)
    votes = known * past * _FADING ** ((as_of - days).clip(0) / YEAR)
    of_year = day_of_year(days)
    for_open, cast = (sum_by_group(of_year, x, LEAP_YEAR_DAYS) for x in (votes * ~closed, votes))
    season = safe_divide(for_open, cast, 1)[of_year]
    # A route that has stopped while others go on is over, unless it also stopped last year.
    today = min(as_of - days[0], len(days) - 1)
    stopped = today >= 0 and closed[today] and not booked[~past].any()
    if stopped and others_run and not (today >= YEAR and closed[today - YEAR]):
        season[:] = 0
    chance = np.where(closed, 0, np.where(open_, 1, season)) * np.where(past, ran, ran & pattern)
    running = np.maximum(chance if nightly else chance >= 0.5, booked)
    closed = (closed | (~open_ & (season < 0.5))) & ~booked & season.any()
    return RouteSchedule(int(days[0]), running, nightly | (running > 0), closed, slump)


def _gaps(record: _Record) -> tuple[np.ndarray, np.ndarray]:
    """[D] the days that are surely out of season, and those that are in it. Others are unknown."""
    days, booked, visits, seen, as_of = record
    places, time = np.flatnonzero(booked), np.append(0, np.cumsum(seen))
    ends, total = np.append(places[1:], len(days)), np.append(0, np.cumsum(visits * (seen > 0)))
    closed, open_ = np.zeros(len(days), bool), np.ones(len(days), bool)
    for at in np.flatnonzero(ends - places > _SHORTEST_SEASON).tolist():
        near = places[max(at + 1 - _NEIGHBOURS, 0) : at + 1 + _NEIGHBOURS]
        gap = np.arange(places[at] + 1, ends[at])
        spacing = np.median(np.diff(near)) if len(near) > 2 else 0
        if len(gap) > 2 * spacing:
            # Other long gaps nearby are left out of the time in which those visits came.
            span = np.minimum(np.diff(time[near]), max(4 * spacing, 7)).sum() + 1
            # A date to come is judged by the rest of the gap alone, since the season may yet open.
            rest = time[ends[at]] - time[np.where(days[gap] <= as_of, gap[0], gap)]
            closed[gap] = (total[near[-1] + 1] - total[near[0]]) * np.log1p(rest / span) > _SURE
            closed[gap] &= time[ends[at]] - time[gap[0]] > max(2 * spacing, _SHORTEST_SEASON / 2)
            open_[gap] = ~closed[gap] & (days[gap] <= as_of)
    return closed, open_


def _pattern(record: _Record, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[D] whether each day may have run, and whether the route's cycle would have it run."""
    days, booked, visits, seen, as_of = record
    evidence = seen * _surprise(visits[booked & (days <= as_of)])
    # As far ahead as a departure would surely have a booking, the days tell as much as past ones.
    told = ~closed & (seen > 0) & ((days <= as_of) | (evidence > 3))
    cycle = min(_CYCLES, key=lambda cycle: _misfit(days[told][-YEAR:], booked[told][-YEAR:], cycle))
    ran, pattern = np.ones(len(days), bool), np.zeros(len(days), bool)
    turns = [np.flatnonzero(told & (days % cycle == phase)) for phase in range(cycle)]
    for own in turns:
        run = np.cumsum(booked[own])
        ran[own] = booked[own] | (np.bincount(run, evidence[own] * ~booked[own])[run] <= _SURE)
    # Far more empty dates than chance leaves are those of an irregular schedule.
    empty = told & ran & ~booked
    if empty.sum() > 2 * np.sum(1 / np.expm1(evidence[told & booked])) + 5:
        ran[empty] = False
    for phase, own in enumerate(turns):
        coming = np.flatnonzero(days % cycle == phase)
        if not len(own):
            pattern[coming] = booked[told].all()
            continue
        # A day that has never had a booking is unlikely to run if nearly all the others have.
        ran[own] &= booked[own].any() or evidence[own].sum() < 3
        now, year_before = ran[own[-_TURNS:]].mean() > 0.5, own[own <= own[-1] - YEAR][-_TURNS:]
        pattern[coming] = now
        if len(year_before) and now == (ran[year_before].mean() > 0.5):
            usual = ndimage.median_filter(ran[own], _TURNS, mode="reflect")
            then = coming - YEAR * np.ceil((coming - own[-1]) / YEAR).clip(1)
            pattern[coming] = usual[np.searchsorted(own, then).clip(max=len(own) - 1)]
    return ran, pattern


def _surprise(visits: np.ndarray) -> float:
    """Minus the logarithm of the chance that a departure gets no booking at all.

    Those with one and two say how many have none (Chao, 1987).
    """
    once, twice = np.sum(visits <= 1), np.sum(visits == 2)
    unseen = once * (once - 1) / (2 * (twice + 1))
    return (
        float(min(np.log1p(len(visits) / unseen) if unseen else np.inf, visits.mean(), 30))
        if len(visits)
        else 0
    )


def _misfit(days: np.ndarray, booked: np.ndarray, cycle: int) -> float:
    """How badly a cycle tells the booked days from the empty. Any but a week must do far better."""
    share = safe_divide(np.bincount(days % cycle, booked), np.bincount(days % cycle))[days % cycle]
    return -np.log(np.where(booked, share, 1 - share)).sum() + (cycle != 7) * (_SURE + cycle / 2)
