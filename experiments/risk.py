"""What each kind of penalty does to the risk of a whole flight."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from experiments.markdown import IMAGES, print_table, run_sections

METHODS = (
    "dp,neural-ac,sm-dcac,sm-dcac-method-2,sm-ac2,"
    "neural-ac-method-1,neural-ac-method-2,neural-ac-undiscounted"
)


def frontier(scenario: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "smdp_jax",
            "frontier",
            scenario,
            "--json",
            "--out",
            folder,
        ]
        options = ["--methods", METHODS, "--levels", "0,0.3,1,2.2,3.2", "--eval-flights", "8000"]
        points = json.loads(subprocess.check_output(command + options))["points"]
        shutil.copy(Path(folder) / "frontier.png", IMAGES / f"frontier-{scenario}.png")

    def cell(point: dict) -> str:
        tail = point["risk"]["tail_mean"]["value"]
        return f"{point['revenue_per_flight']:,.0f} / {point['sd_per_flight']:,.0f} / {tail:,.0f}"

    print_table(
        (scenario, "Level 0", "0.3", "1", "2.2", "3.2"),
        (
            (f"`{method}`", *(cell(point) for point in points if point["method"] == method))
            for method in METHODS.split(",")
        ),
    )


def late_business() -> None:
    frontier("late-business")


def gosavi_2007() -> None:
    frontier("gosavi-2007")


if __name__ == "__main__":
    run_sections(__doc__, late_business, gosavi_2007)
