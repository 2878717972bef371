"""How the neural learners on flights batch them, with customers who choose or without."""

from typing import Any

BATCH = 16
_REPLICAS, _DESCENTS = 4, 6


def batch_sizes(batch: int, rounds: int = 1) -> dict[str, Any]:
    """For a batch of so many flights, which is learned from in so many rounds of descents."""
    replicas = 1 if batch % _REPLICAS else _REPLICAS
    return {"batch": batch, "replicas": replicas, "descents": _DESCENTS * rounds}
