"""What `quote` shows: the least that a group should pay, and what it displaces on each resource."""

from collections.abc import Sequence

from smdp_jax.base.host_types import JsonObject
from smdp_jax.revenue.bookings.vocabulary import choose_words
from smdp_jax.revenue.reports.formatting import (
    Printout,
    ReportColumn,
    format_each,
    format_money,
)
from smdp_jax.revenue.reports.open_dates import describe_forecast, list_resources, name_resources
from smdp_jax.revenue.workflows.group_quote import Quote

_LEAST_UNIT_PRICE = 1e-2  # keeps the decimals few for a group that displaces nothing


def build_text(quote: Quote, files: Sequence[str]) -> Printout:
    """Return the lowest price as a headline, over a row for each flight or night of the group."""
    forecast, taken = quote.forecast, quote.indices
    words, names = choose_words(forecast.lodging), name_resources(forecast)
    # At this scale, the highest price of one seat or room shows three digits.
    scale = 100 * max(quote.lowest.max() / quote.size, _LEAST_UNIT_PRICE)
    columns = [
        ReportColumn(words.departure, [names[index] for index in taken]),
        ReportColumn("capacity", format_each(forecast.capacity[taken])),
        ReportColumn("on hand", format_each(forecast.on_hand[taken])),
        ReportColumn("to come", format_each(forecast.demand_to_come[taken].sum(axis=1))),
        ReportColumn("displaces", [format_money(revenue, scale) for revenue in quote.displaced]),
    ]
    if any(quote.rules):
        columns.append(ReportColumn("rules", [", ".join(rules) for rules in quote.rules]))

    if quote.lowest_total is None or quote.lowest_each is None:
        title = "A standing rule refuses this group"
    else:
        total, each = (format_money(x, scale) for x in (quote.lowest_total, quote.lowest_each))
        unit = f"a {words.seat} and a {words.leg}"
        title = f"A group of {quote.size:,} should pay at least {total}, or {each} {unit}"
    return list_resources(title, columns, forecast, files)


def build_json(quote: Quote, files: Sequence[str]) -> JsonObject:
    """Return what `quote --json` prints."""
    return describe_forecast(quote.forecast, files) | {
        "lowest_total": quote.lowest_total,
        "lowest_each": quote.lowest_each,
        "departures": quote.departures(),
    }
