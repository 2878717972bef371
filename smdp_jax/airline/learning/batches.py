"""How the neural learners on flights batch them, with customers who choose or without."""

from typing import Any

from smdp_jax.learners.recipes import Recipe, Settings

_REPLICAS, _DESCENTS = 4, 6


def batching(learner: Recipe, settings: Settings, steps: int, rounds: int = 1) -> dict[str, Any]:
    """For flights of so many steps, which are learned from in so many rounds of descents."""
    return {
        "trace_decay": learner.given.get("trace_decay", max(1 - settings.traces / steps, 0.5)),
        "batch": settings.batch,
        "replicas": 1 if settings.batch % _REPLICAS else _REPLICAS,
        "descents": _DESCENTS * rounds,
    }
