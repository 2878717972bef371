"""The `sweep` command's progress, which tells when Ctrl-C has training to save."""

import functools
from pathlib import Path

import jax

from smdp_jax.cli.interrupts import unwind_on_interrupt
from smdp_jax.sweeps.manifest import SweepManifest
from smdp_jax.sweeps.progress_meter import ProgressMeter, SweepProgressCallback
from smdp_jax.sweeps.run_register import RunRegister


def sweep_progress(out: Path) -> SweepProgressCallback:
    """Prints as a sweep does by default. Until it first does, Ctrl-C waits for no compiling."""

    @functools.cache
    def begin() -> tuple[ProgressMeter, int]:
        unwind_on_interrupt()
        runs = len(RunRegister(SweepManifest.read(out).settings).done)
        return ProgressMeter(jax.process_index() == 0, runs), runs

    def report(share: float, _: float | None) -> None:
        meter, runs = begin()
        meter.report(share * runs)

    return report
