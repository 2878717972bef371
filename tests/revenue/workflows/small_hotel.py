"""A busy hotel of 20 rooms, and the means to plan it on two days running."""

import numpy as np

import smdp_jax as sj
from smdp_jax.revenue.reports.output_files import write_output

TODAY, ROOMS, WALK_COST = np.datetime64("2025-03-02"), 20, 600  # a Sunday
RATES = {"Best": 150, "Member": 120, "Contract": 70}
HEADER = "arrival,nights,booked on,cancelled on,rate plan,ADR"


def on(days):
    return str(TODAY + np.timedelta64(int(days), "D"))


def booking(arrival, booked, plan="Best", nights=1, cancelled=None):
    gone = "" if cancelled is None else on(cancelled)
    return f"{on(arrival)},{nights},{on(booked)},{gone},{plan},{RATES[plan]}"


def write_hotel(path, extra=(), requests=12, longest=3, plans=tuple(RATES)):
    """Each date gets so many requests, of which one in ten is cancelled."""
    rng, rows = np.random.default_rng(0), [HEADER, *extra]
    for day in np.repeat(np.arange(-50, 22), requests):
        lead = rng.integers(25)
        gone = day - rng.integers(lead + 1) if rng.random() < 0.1 else None
        rows.append(booking(day, day - lead, rng.choice(plans), rng.integers(longest) + 1, gone))
    path.write_text("\n".join(rows))
    return path


def plan(history, day=0, out=None, capacity=ROOMS, **options):
    """Return the controls up to day 20 as of that day, and perhaps write them to a folder."""
    options = {"through": on(20), "unconstrain": False} | options
    result = sj.controls(history, capacity, WALK_COST, on(day), **options)
    if out:
        out.mkdir(exist_ok=True)
        write_output(out, "controls", result)
    return result


def write_rules(folder, text):
    (folder / "rules.csv").write_text(text)
    return folder / "rules.csv"
