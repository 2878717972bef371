"""From what a user says about prices to the way that they are chosen.

That is an elasticity, limits on prices, classes that keep their own price, and perhaps one public
rate with a limit on its step from run to run.
"""

import math
import numbers
from typing import NamedTuple

import numpy as np

from smdp_jax.base.argument_checks import MAX_MONEY, check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import BoolArray, FloatArray
from smdp_jax.base.phrases import format_count, list_first
from smdp_jax.revenue.planning.loadable import choose_money_decimals
from smdp_jax.revenue.planning.next_day import NextSale
from smdp_jax.revenue.planning.pricing import Pricing
from smdp_jax.revenue.planning.public_rate import PublicRatePricing
from smdp_jax.revenue.planning.standing_rules import RuleLimits
from smdp_jax.revenue.workflows.dated_history import DatedHistory
from smdp_jax.revenue.workflows.earlier_run import EarlierRun, row_keys
from smdp_jax.revenue.workflows.forecast_demand import Forecast
from smdp_jax.revenue.workflows.workflow_options import ControlOptions
from smdp_jax.tables.cells import lookup_key, quote_names
from smdp_jax.tables.table_format import as_text_list

# The best price is the lowest that pays plus usual ÷ elasticity. These bounds keep that markup
# between a twentieth of the usual price and twenty times it.
_MIN_ELASTICITY, _MAX_ELASTICITY = 0.05, 20
_SHOWN_NAMES = 4  # in one message


class PriceMove(NamedTuple):
    """The size of a move in a price, as money or as a share. The other of the two is 0."""

    amount: float
    share: float

    @classmethod
    def parse(cls, flag: str, given: float | str | None) -> "PriceMove | None":
        """Read a number, or a text such as "15" or "10%"."""
        if given is None:
            return None
        text = str(given).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            number = math.nan
        if not 0 <= number <= MAX_MONEY:
            raise InputError(
                f"{flag} {given}: give an amount such as 15 or a percentage such as 10%, with no "
                "minus sign"
            )
        return cls(0, number / 100) if text.endswith("%") else cls(number, 0)

    def of(self, prices: FloatArray) -> FloatArray:
        """Return the move from each of these prices, as money."""
        return self.amount + self.share * prices


class PricedClasses(NamedTuple):
    """The part that each class has in the choice of prices."""

    fixed: BoolArray  # [classes] whether each keeps its own price
    public: int | None  # the class whose rate the others follow, if any


def check_price_options(options: ControlOptions) -> None:
    """Refuse options on prices that are out of range, or at odds with the rest."""
    elasticity: object = options["elasticity"]
    min_price, max_price = options["min_price"], options["max_price"]
    check_number("--min-price", min_price, most=MAX_MONEY)
    check_number("--max-price", max_price, most=MAX_MONEY, positive=True)
    if PriceMove.parse("--max-step", options["max_step"]) and options["public_rate"] is None:
        raise InputError("--max-step limits the moves of a public rate: give --public-rate too")
    if elasticity is None:
        if min_price is not None or max_price is not None:
            raise InputError(
                "--min-price and --max-price limit chosen prices: give --elasticity too"
            )
        if options["public_rate"] is not None:
            raise InputError(
                "--public-rate chooses a price, and so must know how demand responds: give "
                "--elasticity too, such as 1.5"
            )
        return
    if not (
        isinstance(elasticity, numbers.Real)
        and _MIN_ELASTICITY <= float(elasticity) <= _MAX_ELASTICITY
    ):
        raise InputError(
            f"--elasticity must be from {_MIN_ELASTICITY} to {_MAX_ELASTICITY}, with no minus "
            f"sign, not {elasticity}: at 1.5, a price 1% higher loses 1.5% of the requests"
        )
    if options["market_share"] is not None:
        raise InputError(
            "--elasticity and --market-share are two different models of how customers buy: give "
            "only one"
        )
    if (min_price or 0) > (max_price or math.inf):
        raise InputError("--min-price is above --max-price: swap them")


def find_priced_classes(options: ControlOptions, history: DatedHistory) -> PricedClasses:
    """Look up the classes that the options name. One whose sales are mostly free is fixed too."""
    bookings, words = history.bookings, history.file.words

    def find(flag: str, name: str) -> BoolArray:
        is_named = np.array([lookup_key(own) == lookup_key(name) for own in bookings.class_names])
        if not is_named.any():
            raise InputError(
                f"{flag} {name}: the history's {words.fare_classes} are "
                f"{quote_names(bookings.class_names)}"
            )
        return is_named

    free, paid = (
        np.bincount(bookings.product, sales, len(bookings.class_names))
        for sales in (bookings.fare == 0, bookings.fare > 0)
    )
    fixed = free > paid
    for name in as_text_list(options["fixed_prices"] or ()):
        fixed |= find("--fixed-price", name)
    if options["public_rate"] is None:
        return PricedClasses(fixed, None)

    name = str(options["public_rate"])
    is_exact = np.array(bookings.class_names) == name
    public = int(np.argmax(is_exact if is_exact.any() else find("--public-rate", name)))
    if free[public] > paid[public]:
        raise InputError(
            f"--public-rate {name}: most of its sales are free, so it has no {words.fare} to "
            f"follow: name another {words.fare_class}"
        )
    if fixed[public]:
        raise InputError(f"{name} is given to both --public-rate and --fixed-price: drop one")
    return PricedClasses(fixed, public)


def make_pricing(
    options: ControlOptions, limits: RuleLimits, classes: PricedClasses
) -> Pricing | None:
    """Return how to choose prices, within the user's bounds and the rules' floors, if at all."""
    if options["elasticity"] is None:
        return None
    bounds = options["min_price"] or 0, options["max_price"] or math.inf
    terms = float(options["elasticity"]), *bounds, classes.fixed, limits
    return Pricing(*terms) if classes.public is None else PublicRatePricing(*terms, classes.public)


def warn_of_missing_rates(public_class: int, forecast: Forecast, sale: NextSale) -> None:
    """Warn of the routes on which the public class has never been sold."""
    is_missing = ~(sale.fare[forecast.listed, public_class] > 0)
    if is_missing.any():
        routes = np.unique(forecast.flights[is_missing]).tolist()
        warn(
            f"--public-rate {forecast.class_names[public_class]} has never been sold on "
            f"{quote_names(routes, _SHOWN_NAMES)}, so no public rate is given there. The other "
            "prices there still move together, with no limit on their step"
        )


def find_step_range(
    pricing: PublicRatePricing,
    step: PriceMove,
    earlier: EarlierRun | None,
    forecast: Forecast,
    sale: NextSale,
) -> FloatArray:
    """Return the [2, resources] least and most of the rates that lie within a step of the last.

    A resource that had no rate may have any. A warning tells of a limit that cannot be kept.
    """
    resources, name = forecast.demand.resources, forecast.class_names[pricing.public_class]
    keys = row_keys(resources.names, resources.dates)
    last = np.full(len(keys), np.nan) if earlier is None else earlier.public_rates(keys, name)
    if np.isnan(last).all():
        why = "there is no --since" if earlier is None else f"{earlier.folder} has no such price"
        warn(f"--max-step limits nothing in this run: it needs the last price of {name}, and {why}")

    # The limits are rounded inwards, so that the rates keep to them as the files round them.
    cent = 10.0 ** -choose_money_decimals(sale.fare)
    reach = np.floor(step.of(last) / cent + 1e-6) * cent
    least, most = np.nan_to_num(last - reach), np.where(np.isnan(last), np.inf, last + reach)
    floor = pricing.lowest[:, pricing.public_class]
    is_overruled = (floor > most + cent / 2) | (pricing.highest < least - cent / 2)
    if overruled := [" ".join(keys[row]).strip() for row in np.flatnonzero(is_overruled)]:
        warn(
            "a floor, --min-price or --max-price moves the public rate by more than --max-step on "
            f"{format_count(len(overruled), 'date')}: {list_first(overruled, _SHOWN_NAMES)}"
        )
    return np.array([least, most])
