"""A forecaster for each flight of a history, and a shared one for flights too new for their own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smdp_jax.airline.estimation.forecaster import Forecaster, Outlook, fit_forecaster
from smdp_jax.airline.estimation.ledger import Ledger
from smdp_jax.airline.estimation.schedule import RECENT_DAYS, scheduled

FEWEST_FLOWN = 3  # departures, for any forecast at all
_FLOWN_FOR_OWN_MODEL = 14
_MEMORY_DAYS = 4 * 365
_SHARED = -1


class Prospect(NamedTuple):
    """The open departures that one forecaster serves, on one night."""

    forecaster: Forecaster
    record: Ledger  # what the forecaster learnt from
    ledger: Ledger  # the F departures, as known that night
    outlook: Outlook

    def of(self, departures: np.ndarray) -> "Prospect":
        return self._replace(ledger=self.ledger.of(departures), outlook=self.outlook.of(departures))


class Fleet:
    """What could be learnt by one night. Each forecaster is fitted when it is first needed."""

    def __init__(self, ledger: Ledger, night: int) -> None:
        known = _since(ledger, night - _MEMORY_DAYS, night)
        routes, flown = np.unique(known.route[known.dates <= night], return_counts=True)
        self.night, self.flown = night, int(flown.sum())
        self._alone = routes[flown >= _FLOWN_FOR_OWN_MODEL]
        self._known = known.with_empty(scheduled(known, night))
        self._fitted: dict[int, tuple[Forecaster, Ledger]] = {}

    def prospects(self, ledger: Ledger, night: int, wanted: np.ndarray) -> Iterator[Prospect]:
        """Of the departures with the `wanted` keys, on the fleet's night or a later one."""
        known = _since(ledger, night - RECENT_DAYS, night)
        known = known.with_empty(scheduled(known, night))
        watched, known = len(known.dates), known.with_empty(wanted)
        pool = np.where(np.isin(known.route, self._alone), known.route, _SHARED)
        asked = np.isin(known.keys, wanted)
        for code in np.unique(pool[asked]).tolist():
            forecaster, record = self._fit(code)
            places = np.flatnonzero((pool == code) & (known.dates > night))
            on_sale = known.of(places)
            outlook = forecaster.outlook(on_sale, night, places < watched)
            yield Prospect(forecaster, record, on_sale, outlook).of(np.flatnonzero(asked[places]))

    def year_ahead(self, also: np.ndarray) -> Iterator[Prospect]:
        """Of the coming year's departures, and of those with the keys in `also`."""
        coming = scheduled(self._known.booked(), self.night, self.night + 365)
        return self.prospects(self._known, self.night, np.union1d(coming, also))

    def _fit(self, code: int) -> tuple[Forecaster, Ledger]:
        if code not in self._fitted:
            known = self._known
            record = known if code == _SHARED else known.of(np.flatnonzero(known.route == code))
            self._fitted[code] = fit_forecaster(record, self.night), record
        return self._fitted[code]


def _since(ledger: Ledger, first: int, night: int) -> Ledger:
    """The departures after day `first` that had a booking by that night, as they were known."""
    return ledger.of(np.flatnonzero(ledger.dates > first)).known_on(night).booked()
