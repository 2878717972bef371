"""A folder's `sweep.json`: what its sweep was asked to do, and what has worked on it.

What version 1 of the folder's format stored for a call, so that the same call still finds it.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

from smdp_jax.base.errors import InputError
from smdp_jax.core.process import Process
from smdp_jax.storage.atomic import write_text
from smdp_jax.sweeps.digests import digest

FORMAT_VERSION = 2
MANIFEST = "sweep.json"
_FORMAT = "smdp-jax sweep"


class SweepManifest(NamedTuple):
    settings: dict[str, Any]  # all that must be the same to resume
    # The length of training as the caller gave it, since a release may change the default.
    asked: dict[str, Any]
    # By `identity.environment`, the digest of the user's code, which holds only in that one.
    programs: dict[str, str | None]
    version: int = FORMAT_VERSION

    @staticmethod
    def read(folder: Path) -> "SweepManifest":
        path = folder / MANIFEST
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no {MANIFEST}")
        try:
            document = json.loads(path.read_bytes())
            version, ours = int(document["format_version"]), document["format"] == _FORMAT
            if ours and version <= FORMAT_VERSION:
                settings = document["settings"]
                notes = (dict(document.get(name, {})) for name in ("asked", "programs"))
                if digest(settings) == document["digest"]:
                    return SweepManifest(settings, next(notes), next(notes), version)
        except (ValueError, KeyError, TypeError):
            ours = False
        if ours and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, which is newer than this release reads "
                f"({FORMAT_VERSION}): upgrade smdp-jax"
            )
        raise InputError(f"{path} is damaged or not a sweep's: choose another folder")

    def write(self, folder: Path) -> None:
        header = {
            "format": _FORMAT,
            "format_version": self.version,
            "digest": digest(self.settings),
        }
        body = {"settings": self.settings, "asked": self.asked, "programs": self.programs}
        write_text(folder / MANIFEST, json.dumps(header | body, indent=1))

    def differences(self, other: "SweepManifest") -> list[str]:
        """The names of what is known to differ."""
        names = [
            n
            for n in self.settings | other.settings
            if self.settings.get(n) != other.settings.get(n)
        ]
        shared = self.programs.keys() & other.programs.keys()
        return names + ["functions"] * any(self.programs[x] != other.programs[x] for x in shared)


_BLOCK_STEPS, _FLIGHT_BATCH, _CHAIN_BATCH = 256, 16, 8


def as_version_1(manifest: SweepManifest, stored: SweepManifest) -> SweepManifest:
    """A call's manifest, in the terms of a stored one of version 1.

    Its digest of the user's code was that of a whole training program, which cannot be made again.
    """
    learner = version_1_learner_digest(manifest.settings["learner"])
    older = {"learner": learner, "functions": stored.settings["functions"]}
    return manifest._replace(settings=manifest.settings | older, version=1)


def version_1_learner_digest(learner: dict[str, Any]) -> str:
    """From `identity.of_learner`, by the classes and fields that our learners then had."""
    name, fields = learner["name"], dict(learner["arguments"])
    paper = fields.pop("preset", None) == "paper"
    goal = {key: fields.pop(key) for key in ("theta", "discount_rate") if key in fields}
    discounted = name in ("sm_dcac", "sm_disc") or "discount_rate" in goal
    goal |= {"discounted": float(discounted), "method": fields.pop("method", 1.0)}
    fields["objective"] = ["Objective", goal]
    if name == "neural_ac":
        return digest(
            ["SingleSampleLearner" if paper else "BatchedLearner", fields | {"episodic": 0.0}]
        )
    if name in ("sm_dcac", "sm_ac2", "sm_disc"):
        kind = "QLearner" if name == "sm_disc" else "ActorCritic"
        return digest([kind, fields | {"paper": float(paper)}])
    return fields.get("all", name)


def version_1_training_length(
    asked: dict[str, Any], process: Process, learner: dict[str, Any]
) -> dict[str, Any]:
    """The length of training for a number of steps or flights, in whole batches."""
    arguments, batch = learner["arguments"], 1
    if learner["name"] == "neural_ac" and arguments.get("preset") != "paper":
        batch = int(
            arguments.get("batch", _FLIGHT_BATCH if process.block_is_episode else _CHAIN_BATCH)
        )
    size = process.typical_steps if process.block_is_episode else _BLOCK_STEPS
    blocks = asked.get("flights") or -(-asked["steps"] // size)
    last_steps = None if process.block_is_episode else asked["steps"] - (blocks - 1) * size
    return {"blocks": max(blocks // batch, 1) * batch, "last_steps": last_steps}
