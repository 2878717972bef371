"""Choose the checkout to run on before anything imports it, and then run the cases."""

import importlib
import os
import sys

if __name__ == "__main__":
    # `python -m` puts the working directory first, where its `smdp_jax` would hide PYTHONPATH's.
    sys.path[:0] = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # sums must not depend on the core count

    from experiments.pinned_results.runner import main

    for cases in ("library_cases", "scenario_cases", "history_cases"):
        importlib.import_module(f"experiments.pinned_results.{cases}")  # which registers them
    sys.exit(main())
