"""The `controls` command."""

from smdp_jax.cli import forecast_options as flags
from smdp_jax.cli import table_options as options
from smdp_jax.cli.forecast import account, show_departures
from smdp_jax.cli.output import Json, Seed, print_json, progress
from smdp_jax.report.text import terms


@options.reads_table
def controls(
    history: flags.History,
    as_of: flags.AsOf,
    capacity: flags.Capacity = None,
    bump_cost: flags.BumpCost = None,
    inventory: flags.Inventory = None,
    through: flags.Through = None,
    method: flags.Method = "dp",
    seed: Seed = 0,
    attributes: flags.Attributes = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    ignore: flags.Ignore = None,
    overrides: flags.Overrides = None,
    fares: options.Fares = None,
    cancel_fees: options.CancelFees = None,
    closures: options.Closures = None,
    market_share: options.MarketShare = None,
    out: flags.Out = None,
    as_json: Json = False,
    *,
    form: options.Form,
) -> None:
    """Give today's bid price, open classes and overbooking level by departure or night."""
    from smdp_jax.report.departure_files import CONTROLS_FILES, prepare_folder, save_controls
    from smdp_jax.report.departure_tables import controls_table
    from smdp_jax.studies import controls as study

    prepare_folder(out, CONTROLS_FILES, [history, events, closures, inventory])
    with progress() as bars:
        result = study.controls(
            history,
            options.seats(capacity),
            bump_cost,
            as_of,
            through=through,
            inventory=inventory,
            method=method,
            seed=seed,
            attributes=attributes or (),
            holidays=holidays or (),
            events=events,
            ignore=ignore or (),
            overrides=options.pairs("--override", overrides),
            fares=options.amounts("--fare", fares),
            cancel_fees=options.amounts("--cancel-fee", cancel_fees),
            closures=closures,
            market_share=market_share,
            on_progress=bars,
            **vars(form),
        )
    files, seen = save_controls(out, result) if out else [], result.forecast
    options.show_reading(seen.reading, as_json)
    if as_json:
        stays = {"stays": result.stays()} if result.stay_rules else {}
        print_json(account(seen, files) | {"departures": result.departures()} | stays)
    else:
        what = terms(seen.lodging).departure
        title = f"Controls for {result.day}, on {len(seen.dates):,} open {what}s"
        show_departures(title, controls_table(result), seen, files)
