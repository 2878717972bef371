"""A learner as a user asks for it: a name, and arguments of which some are left to the process."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import BatchLearner, Learner
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.learners.defaults import Defaults


class Settings(dict[str, Any]):
    """A learner's arguments over its defaults, as attributes. One that it lacks is None."""

    def __getattr__(self, name: str) -> Any:
        return self.get(name)


@stored("Traits", fields="time_scale ends continuous model", added=("continuous", "model"))
@pytree
class ProcessTraits:
    """What a rule needs to know of a process."""

    time_scale: Any  # None where no default follows it
    ends: bool = static()
    continuous: bool | None = static(default=None)
    model: Any = None  # the process itself, if it lists its events and the learner reads them

    @property
    def kinds(self) -> list[str]:
        """As in `defaults.py`."""
        found = {"episodes": self.ends, "events": self.model, "continuous": self.continuous}
        found["continuous_episodes"] = self.ends and self.continuous
        return [kind for kind, holds in found.items() if holds]


class Preset:
    """What composes a rule, and its defaults. It is structure, so it is no pytree."""

    def __init__(
        self, compose: Callable[[ProcessTraits, Settings], Learner], defaults: Defaults
    ) -> None:
        self.compose, self.defaults = compose, defaults


@stored("RecipeState", fields="inner traits")
class RecipeState(NamedTuple):
    inner: Any
    traits: ProcessTraits


@stored("Recipe", fields="settings options name compose=preset steps")
@pytree
class Recipe(Learner):
    """Composes its rule anew at each call, so a state holds what was learned and no setting."""

    settings: dict[str, Any]  # the numeric arguments, None where they are left out
    options: tuple[tuple[str, Any], ...] = static()  # the others
    name: str = static()  # of the function that takes both
    preset: Preset = static()
    steps: Callable[[Process], int] = static()

    @property
    def arguments(self) -> dict[str, Any]:
        return self.settings | dict(self.options)

    @property
    def given(self) -> dict[str, Any]:
        """The arguments that were not left out, but for the preset."""
        given = {k: v for k, v in self.arguments.items() if v is not None and k != "preset"}
        # An optimiser of the user's own has its step size in it.
        return {"learning_rate": 1.0} | given if "optimizer" in given else given

    @property
    def tabular(self) -> bool:
        return "optimizer" not in self.preset.defaults["any"]

    def settled(self, *kinds: str) -> Settings:
        """The arguments, over the defaults for these kinds of process."""
        tables = (self.preset.defaults.get(kind, {}) for kind in ("any", *kinds))
        return Settings({name: x for table in tables for name, x in table.items()} | self.given)

    def rule(self, traits: ProcessTraits, *kinds: str) -> Any:
        return self.preset.compose(traits, self.settled(*traits.kinds, *kinds))

    def init(self, key: jax.Array, process: Process) -> RecipeState:
        if not isinstance(process, Process):
            kind = type(process).__name__
            raise InputError(f"init takes a finite model or a process: give a {kind} to train")
        usual, model = self.preset.defaults["any"], self._model(process)
        timed = process.ends or usual.get("discount") or usual.get("discount_rate") or model
        continuous = isinstance(process.actions, BoxSpace) or None
        traits = ProcessTraits(
            process.time_scale() if timed else None, process.ends, continuous, model
        )
        return RecipeState(self.rule(traits).init(key, process), traits)

    def resumed(self, state: RecipeState, process: Process) -> RecipeState:
        if not isinstance(state, RecipeState):  # which `train` then refuses
            return state
        return state._replace(traits=dataclasses.replace(state.traits, model=self._model(process)))

    def _model(self, process: Process) -> Process | None:
        return process if process.lists_events and isinstance(self, BatchLearner) else None

    def act(self, state: RecipeState, observation: Observation, key: jax.Array) -> jax.Array:
        return self.rule(state.traits).act(state.inner, observation, key)

    def update(self, state: RecipeState, transition: Transition) -> RecipeState:
        return state._replace(inner=self.rule(state.traits).update(state.inner, transition))

    def policy(self, state: RecipeState, process: Process) -> Any:
        return self.rule(state.traits).policy(state.inner, process)

    def critic(self, state: RecipeState, process: Process) -> Any:
        return self.rule(state.traits).critic(state.inner, process)

    def critic_error(self, state: RecipeState, transition: Transition) -> Any:
        return self.rule(state.traits).critic_error(state.inner, transition)

    def default_steps(self, process: Process) -> int:
        return self.steps(process)


@stored("BatchRecipe", fields="settings options name compose=preset steps batch replicas")
@pytree
class BatchRecipe(Recipe, BatchLearner):
    batch: int = static()
    replicas: int = static(default=1)

    def update_batch(
        self, state: RecipeState, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> RecipeState:
        rule = self.rule(state.traits)
        return state._replace(inner=rule.update_batch(state.inner, transitions, lengths, key))
