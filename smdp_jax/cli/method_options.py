"""The flags of the commands that plan or train on a scenario."""

from typing import Annotated

import typer

ScenarioSource = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A scenario file, a fare table, or a built-in name such as gosavi-2007.",
    ),
]
Preset = Annotated[
    str,
    typer.Option(help="default, or paper for the published state, step sizes and EMSR convention."),
]
TrainingFlights = Annotated[
    int | None,
    typer.Option("--flights", min=1, help="Departures to train on. The default follows the size."),
]
EvaluationFlights = Annotated[
    int | None,
    typer.Option("--eval-flights", min=2, help="Fresh departures to measure on."),
]
