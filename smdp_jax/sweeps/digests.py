"""Digests of a process and a learner, by which a folder recognises its own sweep.

Two things are recorded. The numbers and the structure of the process and the learner are described
by their stored names, so that their digest is the same in every release. A user's functions cannot
be described so. They are known by the program that they compile to, which can be compared only
under the same versions of JAX and of this library.

What `describe_content` and `describe_learner` return is part of the folder's format.
"""

import dataclasses
import functools
import hashlib
import json
from pathlib import Path

import jax
import numpy as np
import optax

from smdp_jax.api.train import prepare_training
from smdp_jax.base.host_types import Json, JsonObject
from smdp_jax.base.schemas import schema_of, stored_fields
from smdp_jax.base.types import PRNGKey, PyTree
from smdp_jax.core.domain import Domain
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.exact.finite_model import FiniteSMDP
from smdp_jax.exact.thresholds import Thresholds
from smdp_jax.learners.recipes import Recipe
from smdp_jax.loops.dispatch import is_fast
from smdp_jax.sweeps.named_arrays import to_numpy
from smdp_jax.training.train import TrainingProgress, TrainingSchedule, advance_run, start_run

_PACKAGE = __name__.partition(".")[0]


def digest(document: Json) -> str:
    """Return 128 bits of the SHA-256 of a JSON value, in hexadecimal."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:32]


def as_stored(document: JsonObject) -> JsonObject:
    """Return a document as it will read back from a file, with lists for tuples, to compare it."""
    return json.loads(json.dumps(document))


def describe_subject(problem: Process | Domain, learner: Learner) -> JsonObject:
    """Return the entries "process" and "learner" of a manifest's settings."""
    process = digest(describe_content(problem))
    return as_stored({"process": process, "learner": describe_learner(learner)})


def describe_content(value: PyTree) -> Json:
    """Return the numbers and the structure of a pytree as JSON, with a hash for each array.

    Functions are left to `digest_user_code`.
    """
    if dataclasses.is_dataclass(value):
        # A field called `structure`, as a scenario has, holds sizes that follow from the others.
        fields = {
            name: describe_content(field)
            for name, field in stored_fields(value).items()
            if field is not None and name != "structure"
        }
        if type(value) is FiniteSMDP:
            fields["one_hot"] = 0.0  # a field that no model has, but that stored digests count
        return [schema_of(type(value)).name, fields]
    if isinstance(value, Thresholds):  # whose fine part follows from the probabilities
        return describe_content(value.coarse)
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if isinstance(value, np.ndarray | jax.Array):
        array = np.ascontiguousarray(to_numpy(value))
        return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if isinstance(value, int | float | np.number | np.bool_):
        return float(value)
    return [describe_content(leaf) for leaf in jax.tree.leaves(value) if leaf is not value]


def describe_learner(learner: Learner) -> JsonObject:
    """Return a learner's name and arguments.

    A built-in learner is described by the call that made it, without the arguments that were left
    at their defaults. That stays the same however its classes change.
    """
    if not isinstance(learner, Recipe):
        name = schema_of(type(learner)).name
        return {"name": name, "arguments": {"all": digest(describe_content(learner))}}
    given = {
        name: describe_content(value)
        for name, value in learner.arguments.items()
        if value is not None
    }
    defaults = learner.default_arguments
    changed = {name: value for name, value in given.items() if value != defaults[name]}
    return {"name": learner.name, "arguments": changed}


def describe_environment() -> str:
    """Name all that shapes a training program, apart from the user's code."""
    libraries = f"jax {jax.__version__}, optax {optax.__version__}, smdp-jax {_source_digest()}"
    return f"{libraries}, {jax.default_backend()}" + ("" if is_fast() else ", the plain loop")


@functools.cache
def _source_digest() -> str:
    """A digest of this library's source, which tells apart even copies of one version."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


def digest_user_code(
    problem: Process | Domain, learner: Learner, schedule: TrainingSchedule
) -> str | None:
    """Return a digest of the training program, or `None` if none of it is the user's.

    The program holds what the functions compute and the values that they close over, but not their
    names or comments. Its digest can be compared only within one `describe_environment()`.
    """
    if not _has_user_code(problem, learner):
        return None
    traced = _whole_training.trace(jax.random.key(0), problem, learner, schedule)
    return digest([traced.lower().as_text(), describe_content(list(traced.jaxpr.consts))])


def _has_user_code(problem: Process | Domain, learner: Learner) -> bool:
    if not isinstance(learner, Recipe) or any(map(callable, jax.tree.leaves(learner.arguments))):
        return True
    is_built_in = type(problem).__module__.partition(".")[0] == _PACKAGE
    return not (is_built_in and isinstance(problem, Domain | FiniteSMDP))


@jax.jit  # at the top level, so that sweeps of the same functions lower it once
def _whole_training(
    key: PRNGKey, problem: Process | Domain, learner: Learner, schedule: TrainingSchedule
) -> TrainingProgress:
    process, rule = prepare_training(problem, learner)
    progress = start_run(key, process, rule)
    return advance_run(key, process, rule, schedule, progress, 0, schedule.rounds)
