"""What version 1 of the folder's format stored for a call, so that the same call still finds it."""

from typing import Any

from smdp_jax.core.process import Process
from smdp_jax.sweeps.identity import digest
from smdp_jax.sweeps.manifest import Manifest

_BLOCK_STEPS, _FLIGHT_BATCH, _CHAIN_BATCH = 256, 16, 8


def translate(manifest: Manifest, stored: Manifest) -> Manifest:
    """A call's manifest, in the terms of a stored one of version 1.

    Its digest of the user's code was that of a whole training program, which cannot be made again.
    """
    learner = learner_digest(manifest.settings["learner"])
    older = {"learner": learner, "functions": stored.settings["functions"]}
    return manifest._replace(settings=manifest.settings | older, version=1)


def learner_digest(learner: dict[str, Any]) -> str:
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


def training(asked: dict[str, Any], process: Process, learner: dict[str, Any]) -> dict[str, Any]:
    """The length of training for a number of steps or flights, in whole batches."""
    arguments, batch = learner["arguments"], 1
    if learner["name"] == "neural_ac" and arguments.get("preset") != "paper":
        batch = int(
            arguments.get("batch", _FLIGHT_BATCH if process.whole_episodes else _CHAIN_BATCH)
        )
    size = process.typical_steps if process.whole_episodes else _BLOCK_STEPS
    blocks = asked.get("flights") or -(-asked["steps"] // size)
    last_steps = None if process.whole_episodes else asked["steps"] - (blocks - 1) * size
    return {"blocks": max(blocks // batch, 1) * batch, "last_steps": last_steps}
