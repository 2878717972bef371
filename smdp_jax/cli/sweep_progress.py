"""The `sweep` command's progress, which tells when Ctrl-C has training to save."""

import functools
from pathlib import Path

import jax

from smdp_jax.cli.interrupts import unwind_on_interrupt
from smdp_jax.sweeps.manifest import Manifest
from smdp_jax.sweeps.meter import Meter, OnProgress
from smdp_jax.sweeps.register import Register


def sweep_progress(out: Path) -> OnProgress:
    """Prints as a sweep does by default. Until it first does, Ctrl-C waits for no compiling."""

    @functools.cache
    def begin() -> tuple[Meter, int]:
        unwind_on_interrupt()
        runs = len(Register(Manifest.read(out).settings).done)
        return Meter(jax.process_index() == 0, runs), runs

    def report(share: float, _: float | None) -> None:
        meter, runs = begin()
        meter.report(share * runs)

    return report
