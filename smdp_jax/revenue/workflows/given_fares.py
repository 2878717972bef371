"""The fares and cancellation fees that a user gives by class, applied to a history's bookings."""

from collections.abc import Mapping

import numpy as np

from smdp_jax.base.argument_checks import check_number
from smdp_jax.base.errors import InputError, warn
from smdp_jax.base.host_types import FloatArray
from smdp_jax.revenue.bookings.bookings import Bookings
from smdp_jax.revenue.bookings.vocabulary import Vocabulary
from smdp_jax.revenue.readers.histories.history_file import HistoryFile
from smdp_jax.revenue.workflows.workflow_options import ClassAmounts
from smdp_jax.tables.cells import quote_names

_NOTABLE_SHARE = 0.01  # of all sales, for a class to be worth a warning


def apply_given_fares(
    file: HistoryFile, bookings: Bookings, fares: ClassAmounts
) -> tuple[Bookings, list[str]]:
    """Price the bookings of each class whose fare is given. The others keep their recorded fares.

    Args:
        file: The history that the bookings come from.
        bookings: The bookings to price.
        fares: For a seat and a leg, or a room and a night.

    Returns:
        The bookings, and sentences on what is assumed of rows with no fare or a fare of 0.

    Raises:
        InputError: If a class has sold, and has no fare from either source.
    """
    by_class = _amounts_by_class("--fare", fares, file, bookings.class_names)
    given_fare = by_class[bookings.product] * bookings.units
    fare = np.where(np.isnan(given_fare), bookings.fare, given_fare)

    words = file.words
    has_sold = np.bincount(bookings.product) > 0
    has_fare = np.bincount(bookings.product, ~np.isnan(fare)) > 0
    unpriced = [bookings.class_names[product] for product in np.flatnonzero(has_sold & ~has_fare)]
    if unpriced:
        form = "CLASS=AMOUNT for each of these" if "class" in file.table else "AMOUNT"
        remedy = f"pass --fare {form}"
        if np.isnan(bookings.fare).all():
            remedy = f"name the column with --column fare=HEADER, or {remedy}"
        raise InputError(f"{file.name} gives no {words.fare} for {quote_names(unpriced)}: {remedy}")

    assumptions = []
    if blank := int(np.isnan(fare).sum()):
        assumptions.append(
            f"Rows with no {words.fare} ({blank:,}) count as demand at their {words.fare_class}'s "
            f"mean {words.fare}."
        )
    if free := int(np.sum(fare == 0)):
        assumptions.append(
            f"Rows with a {words.fare} of 0 ({free:,}) take up capacity, and lower the mean "
            f"{words.fare}."
        )
    return bookings._replace(fare=fare), assumptions


def resolve_cancel_fees(
    file: HistoryFile, bookings: Bookings, cancel_fees: ClassAmounts
) -> tuple[FloatArray, list[str]]:
    """Return what is kept of a cancelled seat or room.

    Returns:
        The [classes] fees, which are 0 where none is given, and a sentence that says so if any
        such booking was cancelled.
    """
    fees = _amounts_by_class("--cancel-fee", cancel_fees, file, bookings.class_names)
    assumptions = []
    if np.isnan(fees[bookings.product[bookings.cancelled]]).any():
        assumptions.append("Cancellations are refunded in full, unless --cancel-fee sets a fee.")
    return np.nan_to_num(fees), assumptions


def check_bump_cost(bookings: Bookings, bump_cost: FloatArray, words: Vocabulary) -> None:
    """Warn if some class usually pays more than the [resources] cost of turning a booking away."""
    cost, fare = bump_cost[bookings.first_resource], bookings.fare / bookings.units
    is_known = ~np.isnan(cost + fare)
    classes = len(bookings.class_names)
    above = np.bincount(bookings.product[is_known], (fare > cost)[is_known], classes)
    sales = np.bincount(bookings.product[is_known], minlength=classes)
    products = np.flatnonzero((2 * above > sales) & (sales >= _NOTABLE_SHARE * sales.sum()))
    if len(products):
        names = quote_names([bookings.class_names[product] for product in products], 5)
        warn(
            f"the {words.bump_cost} is under the usual {words.fare} of {names}, so selling with no "
            f"{words.seat} left seems to pay, and the controls will lead to {words.denied}: give "
            f"--bump-cost the whole cost of {words.denying}, with the refund"
        )


def _amounts_by_class(
    flag: str, given: ClassAmounts, file: HistoryFile, class_names: tuple[str, ...]
) -> FloatArray:
    """Return the [classes] amounts that were given, with NaN for the rest."""
    if not isinstance(given, Mapping):
        given = {} if given is None else dict.fromkeys(class_names, given)
    for name, amount in given.items():
        # A class of the file that has been left out, as it never sold, may still be named.
        if name not in class_names + file.bookings.class_names:
            classes = file.words.fare_classes
            raise InputError(
                f"{flag} {name}: the history's {classes} are {quote_names(class_names)}"
            )
        check_number(f"{flag} {name}", amount)
    return np.array([given.get(name, np.nan) for name in class_names], dtype=float)
