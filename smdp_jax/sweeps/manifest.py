"""A folder's `sweep.json`: what its sweep was asked to do, and which programs have worked on it.

The same call must find its folder again, also under a later release. So this module knows what
earlier versions of the format stored for a call, and what a changed default must not disturb.
"""

import json
import warnings
from pathlib import Path
from typing import NamedTuple

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import JsonObject
from smdp_jax.core.actions import PartsSpace
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.recipes import Recipe
from smdp_jax.storage.atomic import write_text
from smdp_jax.sweeps.digests import digest

FORMAT_VERSION = 2
MANIFEST_FILE = "sweep.json"
_FORMAT = "smdp-jax sweep"


class SweepManifest(NamedTuple):
    """The contents of `sweep.json`."""

    settings: JsonObject  # all that must be the same in order to resume
    # "steps" or "flights" as the caller gave them, if at all, since a release may change a default.
    asked: dict[str, int]
    # For each `describe_environment()` that has worked on the folder, the `digest_user_code`.
    programs: dict[str, str | None]
    version: int = FORMAT_VERSION

    @staticmethod
    def read(folder: Path) -> "SweepManifest":
        """Read a folder's manifest.

        Raises:
            InputError: If it is missing or damaged, or of a newer version.
        """
        path = folder / MANIFEST_FILE
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no {MANIFEST_FILE}")
        damaged = InputError(f"{path} is damaged or not a sweep's: choose another folder")
        try:
            document = json.loads(path.read_bytes())
            version = int(document["format_version"])
            if document["format"] != _FORMAT:
                raise damaged
            if version <= FORMAT_VERSION:
                if digest(document["settings"]) != document["digest"]:
                    raise damaged
                asked, programs = document.get("asked", {}), document.get("programs", {})
                return SweepManifest(document["settings"], dict(asked), dict(programs), version)
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}): upgrade smdp-jax"
        )

    def write(self, folder: Path) -> None:
        """Write the manifest into a folder, whole or not at all."""
        document = {
            "format": _FORMAT,
            "format_version": self.version,
            "digest": digest(self.settings),
            "settings": self.settings,
            "asked": self.asked,
            "programs": self.programs,
        }
        write_text(folder / MANIFEST_FILE, json.dumps(document, indent=1))

    def differences(self, other: "SweepManifest") -> list[str]:
        """Return the names of the settings that differ, and "functions" if those are known to."""
        names = [
            name
            for name in self.settings | other.settings
            if self.settings.get(name) != other.settings.get(name)
        ]
        shared_environments = self.programs.keys() & other.programs.keys()
        if any(self.programs[name] != other.programs[name] for name in shared_environments):
            names.append("functions")
        return names


# The design of a learner


def describe_design(process: Process, learner: Learner) -> JsonObject:
    """Return the entry "design" of the settings, given the pair that `prepare_training` makes.

    It is left out where the learner has no actor for `hdp` and no actions in parts, which is all
    that folders without the entry can hold.
    """
    has_actor = isinstance(learner, Recipe) and learner.arguments.get("actor")
    in_use = {"actor": has_actor, "parts": isinstance(process.actions, PartsSpace)}
    names = [name for name, is_used in in_use.items() if is_used]
    return {"design": names} if names else {}


def learner_to_resume(stored: SweepManifest, learner: Learner, subject: JsonObject) -> Learner:
    """Return the learner with the design that its folder's runs have, whatever today's default is.

    Args:
        stored: The folder's manifest.
        learner: As the user gave it.
        subject: From `describe_subject`.
    """
    is_same_call = all(stored.settings[name] == subject[name] for name in subject)
    if "design" in stored.settings or not (is_same_call and isinstance(learner, Recipe)):
        return learner
    switches = {name: False for name in ("actor", "parts") if name in learner.arguments}
    return learner.with_settings(**switches) if switches else learner


# The length of training


class TrainingLength(NamedTuple):
    """How long each run trains. Its fields are the keys of the manifest's "training"."""

    blocks: int
    last_steps: int | None  # of the last block, or `None` where a block is an episode

    def as_arguments(self, process: Process) -> tuple[int | None, int | None]:
        """Return the arguments `steps` and `flights` that give this length."""
        if process.block_is_episode:
            return None, self.blocks
        return (self.blocks - 1) * process.block_size + (self.last_steps or 1), None


def length_to_resume(
    stored: SweepManifest,
    length: TrainingLength,
    asked: dict[str, int],
    process: Process,
    learner: JsonObject,
) -> TrainingLength:
    """Return the folder's length of training if the same call once meant that, and else `length`.

    Args:
        stored: The folder's manifest.
        length: What the call means in this release.
        asked: The call's "steps" or "flights", if it has either.
        process: The process, as the learner sees it.
        learner: From `describe_learner`.
    """
    stored_length = TrainingLength(**stored.settings["training"])
    if stored_length == length:
        return length
    if stored.version > 1:
        return stored_length if stored.asked == asked else length
    # Version 1 did not store what was asked.
    if asked:
        is_same_call = stored_length == version_1_training_length(asked, process, learner)
        return stored_length if is_same_call else length
    steps, flights = stored_length.as_arguments(process)
    amount = f"{flights:,} flights" if flights else f"{steps:,} steps"
    message = (
        f"the folder's runs train for {amount}, which is used in place of this release's default"
    )
    warnings.warn(message, InputWarning, stacklevel=4)
    return stored_length


# Version 1 of the format. The numbers and the names below are those of the release that wrote it.

_VERSION_1_BLOCK_STEPS = 256
_VERSION_1_EPISODE_BATCH = 16  # the blocks in a round of `neural_ac`, where a block is an episode
_VERSION_1_CHAIN_BATCH = 8  # and for any other process


def as_version_1(manifest: SweepManifest, stored: SweepManifest) -> SweepManifest:
    """Return a call's manifest in the terms of a stored one of version 1, to compare the two.

    That version's digest of the user's code cannot be made again, so it is taken on trust.
    """
    older = {
        "learner": version_1_learner_digest(manifest.settings["learner"]),
        "functions": stored.settings["functions"],
    }
    return manifest._replace(settings=manifest.settings | older, version=1)


def version_1_learner_digest(learner: JsonObject) -> str:
    """Return the digest that version 1 stored for a learner, given its `describe_learner`."""
    name, fields = learner["name"], dict(learner["arguments"])
    is_paper = fields.pop("preset", None) == "paper"
    objective = {key: fields.pop(key) for key in ("theta", "discount_rate") if key in fields}
    discounted = name in ("sm_dcac", "sm_disc") or "discount_rate" in objective
    objective |= {"discounted": float(discounted), "method": fields.pop("method", 1.0)}
    fields["objective"] = ["Objective", objective]
    if name == "neural_ac":
        class_name = "SingleSampleLearner" if is_paper else "BatchedLearner"
        return digest([class_name, fields | {"episodic": 0.0}])
    if name in ("sm_dcac", "sm_ac2", "sm_disc"):
        class_name = "QLearner" if name == "sm_disc" else "ActorCritic"
        return digest([class_name, fields | {"paper": float(is_paper)}])
    return str(fields.get("all", name))


def version_1_training_length(
    asked: dict[str, int], process: Process, learner: JsonObject
) -> TrainingLength:
    """Return the length that version 1 stored for "steps" or "flights": whole batches of blocks."""
    arguments, batch = learner["arguments"], 1
    if learner["name"] == "neural_ac" and arguments.get("preset") != "paper":
        default = _VERSION_1_EPISODE_BATCH if process.block_is_episode else _VERSION_1_CHAIN_BATCH
        batch = int(arguments.get("batch", default))
    block_steps = process.typical_steps if process.block_is_episode else _VERSION_1_BLOCK_STEPS
    blocks = asked.get("flights") or -(-asked["steps"] // block_steps)
    last_steps = None if process.block_is_episode else asked["steps"] - (blocks - 1) * block_steps
    return TrainingLength(max(blocks // batch, 1) * batch, last_steps)
