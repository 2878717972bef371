"""The last of the groups in `flag_groups`: the flags that only `controls` and `quote` take."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smdp_jax.cli.flag_groups import ForecastFlags, PlanningFlags

if TYPE_CHECKING:
    from smdp_jax.revenue.workflows.workflow_options import ControlOptions


@dataclasses.dataclass(frozen=True, kw_only=True)
class ControlFlags(ForecastFlags, PlanningFlags):
    """Those of forecasts and of plans, with the choice of prices and the standing rules."""

    elasticity: Annotated[
        float | None,
        typer.Option(
            help="Choose prices too, with this price elasticity of demand, from 0.05 to 20. At "
            "1.5, a price that is 1% higher loses 1.5% of requests. By default prices are not "
            "chosen."
        ),
    ] = None
    min_price: Annotated[
        float | None,
        typer.Option(
            help="With --elasticity, the lowest price to choose, per seat or per room and night. "
            "By default there is no limit."
        ),
    ] = None
    max_price: Annotated[
        float | None,
        typer.Option(
            help="With --elasticity, the highest price to choose, per seat or per room and night. "
            "By default there is no limit."
        ),
    ] = None
    fixed_prices: Annotated[
        list[str] | None,
        typer.Option(
            "--fixed-price",
            metavar="CLASS",
            help="With --elasticity, a class or rate plan that keeps its own price, such as a "
            "contract. It is only opened or closed. Repeatable.",
        ),
    ] = None
    public_rate: Annotated[
        str | None,
        typer.Option(
            metavar="CLASS",
            help="With --elasticity, choose one rate for each night or flight, for this class or "
            "rate plan. The others keep their usual ratio to it, unless --fixed-price names them. "
            "By default each is priced separately.",
        ),
    ] = None
    max_step: Annotated[
        str | None,
        typer.Option(
            metavar="AMOUNT|N%",
            help="With --public-rate and --since, the most that a public rate may differ from the "
            "last run's, such as 15 or 10%. By default there is no limit.",
        ),
    ] = None
    rules: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of your own standing rules, which override the computed controls. Its "
            "columns are from and to, and any of weekdays, flight (or room type), class (or rate "
            "plan), closed, closed to arrival, floor, min stay, min stay through, max overbooking "
            "and demand.",
        ),
    ] = None

    def parse(self) -> "ControlOptions":
        return {
            **ForecastFlags.parse(self),
            **PlanningFlags.parse(self),
            "elasticity": self.elasticity,
            "min_price": self.min_price,
            "max_price": self.max_price,
            "fixed_prices": self.fixed_prices or (),
            "public_rate": self.public_rate,
            "max_step": self.max_step,
            "rules": self.rules,
        }
