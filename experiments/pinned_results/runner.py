"""Record the chosen cases, or compare them with their records."""

import argparse
import contextlib
import difflib
import gc
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Mapping
from pathlib import Path

import jax

import smdp_jax as sj
from experiments.pinned_results.records import NUMBER, Prose, flatten, read_output
from experiments.pinned_results.registry import CASES, Case


def compile_quickly() -> None:
    """Nearly all the time goes to compiling, so turn XLA's optimisations down as the tests do."""
    sj.configure_cpu(devices=2)
    flags = " --xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    if jax.__version__.startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = (os.environ.get("XLA_FLAGS", "") + flags).strip()
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_logging_level", "CRITICAL")
    gc.set_threshold(1_000_000, 50, 50)


def run_case(case: Case) -> dict[str, dict[str, str]]:
    """Run a case in an empty folder, and split all that it gives into exact values and prose."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("out").mkdir()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = case()
        ours = (x for x in caught if issubclass(x.category, sj.InputWarning | RuntimeWarning))
        warned = Prose("\n".join(dict.fromkeys(str(x.message) for x in ours)))
        entries = dict(
            flatten({"result": result, "out": read_output(Path("out")), "warned": warned})
        )
    return {
        "exact": {path: text for path, text in entries.items() if not isinstance(text, Prose)},
        "prose": {path: text for path, text in entries.items() if isinstance(text, Prose)},
    }


def exact_differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    paths = [path for path in {**old, **new} if old.get(path) != new.get(path)]
    return [f"{x}: {old.get(x, 'absent')[:200]} -> {new.get(x, 'absent')[:200]}" for x in paths]


def prose_differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The lines that differ, each once, with a mark where a text's numbers differ too."""
    lines = []
    for path in {**old, **new}:
        before, after = old.get(path, ""), new.get(path, "")
        if before != after:
            if NUMBER.findall(before) != NUMBER.findall(after):
                lines.append(f"! the numbers in {path} differ")
            changes = difflib.unified_diff(before.splitlines(), after.splitlines(), n=0)
            lines += [line[:240] for line in list(changes)[2:] if not line.startswith("@@")]
    return list(dict.fromkeys(lines))


def report(title: str, lines: list[str], max_lines: int) -> None:
    if lines:
        print(f"  {title} ({len(lines)}):", *lines[:max_lines], sep="\n    ")


def main() -> int:
    parser = argparse.ArgumentParser(
        description="Check that a change to the code changes no result."
    )
    parser.add_argument("action", choices=["record", "compare", "list"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("pinned"))
    parser.add_argument("groups", nargs="*", help="groups or cases; by default all")
    parser.add_argument("--lines", type=int, default=8, help="differences to show for each case")
    options = parser.parse_args()
    if options.action == "list":
        print(*sorted(CASES), sep="\n")
        return 0

    chosen = []
    for group in options.groups or dict.fromkeys(name.split("/")[0] for name in CASES):
        names = [name for name in CASES if group in (name, name.split("/")[0])]
        chosen += names or parser.error(f"there is no group or case {group!r}")
    compile_quickly()
    print(f"smdp_jax from {Path(sj.__file__).parent}")
    failed = []
    for name in chosen:
        path, started = options.folder / f"{name}.json", time.process_time()
        try:
            new = run_case(CASES[name])
        except Exception as error:  # the other cases still have something to say
            sys.excepthook(type(error), error, error.__traceback__)
            print(f"{name}: CRASHED", flush=True)
            failed.append(name)
            continue
        seconds = f"({time.process_time() - started:.0f} CPU s)"
        if options.action == "record":
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(new, indent=0))
            print(f"{name}: recorded {len(new['exact'])} values {seconds}", flush=True)
            continue
        old = json.loads(path.read_text())
        exact = exact_differences(old["exact"], new["exact"])
        print(f"{name}: {'DIFFERS' if exact else 'equal'} {seconds}", flush=True)
        report("values", exact, options.lines)
        report("prose", prose_differences(old["prose"], new["prose"]), options.lines)
        failed += [name] if exact else []
    print(f"{len(failed)} of {len(chosen)} cases failed", *failed)
    return int(bool(failed))
