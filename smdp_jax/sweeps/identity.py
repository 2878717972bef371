"""Digests of a process and a learner, by which a folder knows its own sweep."""

import dataclasses
import hashlib
import json
from typing import Any

import jax
import numpy as np

from smdp_jax.airline.model.scenario import Scenario
from smdp_jax.api import prepare
from smdp_jax.finite.model import FiniteSMDP
from smdp_jax.finite.sampling import Thresholds
from smdp_jax.sweeps.chunks import plain_array
from smdp_jax.sweeps.grid import Grid
from smdp_jax.training.train import Schedule, advance, start


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


def content(record: Any) -> Any:
    """The numbers and the structure of a pytree, as JSON. Functions are left to `user_code`."""
    if dataclasses.is_dataclass(record):
        fields = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
        given = {k: content(v) for k, v in fields.items() if v is not None and k != "structure"}
        return [type(record).__name__, given]
    if isinstance(record, Thresholds):  # the fine part follows from the chances
        return content(record.coarse)
    if isinstance(record, str):
        return record
    if isinstance(record, np.ndarray | jax.Array):
        array = np.ascontiguousarray(plain_array(record))
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if isinstance(record, int | float | np.number | np.bool_):
        return float(record)
    leaves = jax.tree.leaves(record)
    return [content(leaf) for leaf in leaves if leaf is not record]


def user_code(grid: Grid, plan: Schedule) -> str | None:
    """A digest of the training program, if any of it is the user's.

    The program holds what the functions compute and the values that they close over, and not their
    names or comments.
    """
    process, learner = grid.processes[0], grid.learners[0]
    ours = type(learner).__module__.startswith("smdp_jax.")
    if type(process) in (Scenario, FiniteSMDP) and ours and not getattr(learner, "optimizer", None):
        return None

    def program(key: jax.Array, process: Any, learner: Any) -> Any:
        process = prepare(process, learner)
        return advance(key, process, learner, plan, start(key, process, learner), plan.rounds)

    traced = jax.jit(program).trace(jax.random.key(0), process, learner)
    return digest([traced.lower().as_text(), content(list(traced.jaxpr.consts))])
