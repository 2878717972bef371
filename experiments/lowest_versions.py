"""Run the tests with the lowest version of each dependency that pyproject.toml allows.

    python -m experiments.lowest_versions FOLDER [ARGUMENTS OF pytest]

It makes a virtual environment in the folder. Use Python 3.11, for which all those versions exist.
"""

import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
USERS_EXTRAS = "gym", "parquet", "xlsx"


def lowest_requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (line for name in USERS_EXTRAS for line in project["optional-dependencies"][name])
    return [re.sub(r">=([^,]+).*", r"==\1", line) for line in (*project["dependencies"], *extras)]


def main(folder: str, *arguments: str) -> int:
    venv.create(folder, with_pip=True)
    python = Path(folder, "bin", "python").absolute()
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, f"{ROOT}[test]", *lowest_requirements()], check=True)
    return subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
