"""A learner as a user asks for it: a name, and arguments of which some are left to the process."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax

from smdp_jax.core.errors import InputError
from smdp_jax.core.learner import BatchLearner, Learner
from smdp_jax.core.process import Process
from smdp_jax.core.pytree import pytree, static
from smdp_jax.core.records import Observation, Transition


@pytree
class Traits:
    """What defaults need to know of a process."""

    time_scale: Any  # None where no default follows it
    ends: bool = static()


class RecipeState(NamedTuple):
    inner: Any
    traits: Traits


@pytree
class Recipe(Learner):
    """Composes its rule anew at each call, so a state holds what was learned and no setting."""

    settings: dict[str, Any]  # the numeric arguments, None where they are left out
    options: tuple[tuple[str, Any], ...] = static()  # the others
    name: str = static()  # of the function that takes both
    compose: Callable[..., Learner] = static()  # from traits and arguments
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
        return self.name != "neural_ac"

    def rule(self, traits: Traits, **defaults: Any) -> Any:
        """The learner for such a process. `defaults` take the place of the usual ones."""
        return self.compose(traits, **defaults | self.given)

    def init(self, key: jax.Array, process: Process) -> RecipeState:
        if not isinstance(process, Process):
            kind = type(process).__name__
            raise InputError(f"init takes a finite model or a process: give a {kind} to train")
        timed = process.ends or self.name in ("sm_dcac", "sm_disc")
        traits = Traits(process.time_scale() if timed else None, process.ends)
        return RecipeState(self.rule(traits).init(key, process), traits)

    def act(self, state: RecipeState, observation: Observation, key: jax.Array) -> jax.Array:
        return self.rule(state.traits).act(state.inner, observation, key)

    def update(self, state: RecipeState, transition: Transition) -> RecipeState:
        return state._replace(inner=self.rule(state.traits).update(state.inner, transition))

    def policy(self, state: RecipeState, process: Process) -> Any:
        return self.rule(state.traits).policy(state.inner, process)

    def critic(self, state: RecipeState, process: Process) -> Any:
        return self.rule(state.traits).critic(state.inner, process)

    def default_steps(self, process: Process) -> int:
        return self.steps(process)


@pytree
class BatchRecipe(Recipe, BatchLearner):
    batch: int = static()
    replicas: int = static(default=1)

    def update_batch(
        self, state: RecipeState, transitions: Transition, lengths: jax.Array, key: jax.Array
    ) -> RecipeState:
        rule = self.rule(state.traits)
        return state._replace(inner=rule.update_batch(state.inner, transitions, lengths, key))
