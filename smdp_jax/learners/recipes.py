"""A learner as a user asks for it, before its defaults can be known.

Good defaults depend on the process: a discount follows its unit of time, and episodes need other
settings than a process that never ends. So `sm_dcac(...)` and its like return a `Recipe`, which
holds only the arguments. Once it meets a process, it makes its update rule in three steps:

    defaults = preset.defaults(traits)     typed settings that suit this kind of process
    settings = recipe.override(defaults)   the user's arguments take their places
    rule     = settings.build(traits)      an objective, step sizes and exploration, composed

A domain that knows better defaults for its own processes supplies them in the first step.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from smdp_jax.base.argument_checks import check_number, not_none
from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import describe_value, pytree, static
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree
from smdp_jax.core.actions import BoxSpace
from smdp_jax.core.learner import BatchLearner, LearnedCritic, LearnedPolicy, Learner
from smdp_jax.core.process import Process
from smdp_jax.core.records import Observation, Transition
from smdp_jax.core.settling import Settling
from smdp_jax.learners.objectives import Objective

PRESETS = ("default", "paper")  # the values of a learner's `preset` argument
# The arguments that choose a rule or a form of the process, and are no setting of that rule.
_CHOICES_OF_DESIGN = ("preset", "actor", "parts")


@stored("Traits", fields="time_scale ends continuous model", added=("continuous", "model"))
@pytree
class ProcessTraits:
    """What defaults and update rules need to know of a process.

    Attributes:
        time_scale: [] The time of a typical step, or of an episode where episodes are run whole.
            None if no default depends on it.
        ends: Whether it has episodes that end.
        continuous: True if its actions are real numbers, and otherwise None.
        model: The process itself, if it lists its events and the learner reads them.
    """

    time_scale: Numeric | None
    ends: bool = static()
    continuous: bool | None = static(default=None)
    model: Process | None = None

    def to_rate(self, discount: float) -> Numeric:
        """The discount rate γ that comes to this `discount` over one `time_scale`."""
        return discount / not_none(self.time_scale)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LearnerSettings:
    """The settings of an objective, which every learner has. Subclasses add those of their rule.

    A field's default is the value for a process that never ends. A field with the name of an
    argument of the public function takes that argument's value, where one is given.

    Attributes:
        objective_type: Says how the gain ψ is estimated.
        discount_rate: γ, for each unit of time.
        default_discount: The discount over the process's time scale, if `discount_rate` is None.
        theta: θ, the weight of the variance penalty.
        method: Where that penalty is centred.
    """

    objective_type: type[Objective] = Objective
    discount_rate: Numeric | None = None
    default_discount: float | None = None
    theta: Numeric | None = None
    method: int = 1

    def build(self, traits: ProcessTraits) -> Learner:
        """Compose the update rule."""
        raise NotImplementedError

    def build_objective(self, traits: ProcessTraits) -> Objective:
        rate = self.discount_rate
        if rate is None and self.default_discount is not None:
            rate = traits.to_rate(self.default_discount)
        return self.objective_type(rate, self.theta, self.method)


SettingsT = TypeVar("SettingsT", bound=LearnerSettings)


class Preset:
    """One public learner under one value of its `preset` argument.

    It is no dataclass, so that the digest of a recipe does not look inside it.

    Attributes:
        constructor: The public function, such as `sm_dcac`.
        defaults: Gives the default settings for a kind of process.
        default_steps: Gives the default length of training on a process.
        tabular: Whether the rule keeps tables.
        prepare: Gives the forms of a process and of a recipe that train together, where those
            depend on each other.
        for_changing_rewards: The preset that takes this one's place under constraints, if any.
    """

    def __init__(
        self,
        constructor: Callable[..., Learner],
        defaults: Callable[[ProcessTraits], LearnerSettings],
        default_steps: Callable[[Process], int],
        *,
        tabular: bool,
        prepare: Callable[[Process, "Recipe"], tuple[Process, Learner]] | None = None,
        for_changing_rewards: "Preset | None" = None,
    ) -> None:
        self.constructor = constructor
        self.defaults = defaults
        self.default_steps = default_steps
        self.tabular = tabular
        self.prepare = prepare
        self.for_changing_rewards = for_changing_rewards


@stored("RecipeState", fields="inner traits")
class RecipeState(NamedTuple):
    inner: PyTree  # the rule's own state
    traits: ProcessTraits


@stored("Recipe", fields="settings options name compose=preset steps")
@pytree
class Recipe(Learner):
    """A preset, and the arguments that the user gave it.

    It builds its rule anew at each call. A state therefore holds only what was learned, and a run
    that goes on under other settings takes them up.

    Attributes:
        settings: The numeric arguments by name, None where left out. They are the leaves of this
            pytree, so `grad` and `sweep` reach them.
        options: The other arguments, as pairs of name and value. Changing one compiles anew.
        name: The name of the public function that takes both.
        preset: Gives the defaults.
        steps: Gives the default length of training on a process.
    """

    settings: dict[str, Numeric | None]
    options: tuple[tuple[str, object], ...] = static()
    name: str = static()
    preset: Preset = static()
    steps: Callable[[Process], int] = static()

    def __repr__(self) -> str:
        usual = self.default_arguments
        shown = (
            f"{name}={'...' if name in ('optimizer', 'network') else describe_value(value)}"
            for name, value in self.arguments.items()
            if value is not None and (usual[name] is None or value != usual[name])
        )
        return f"{self.name}({', '.join(shown)})"

    @property
    def arguments(self) -> dict[str, PyTree]:
        """Every argument of the public function, by name."""
        held = self.settings | dict(self.options)
        return held | {name: None for name in self.default_arguments if name not in held}

    @property
    def default_arguments(self) -> dict[str, object]:
        """The value that each argument of the public function has if it is left out."""
        parameters = inspect.signature(self.preset.constructor).parameters
        return {name: parameter.default for name, parameter in parameters.items()}

    @property
    def overrides(self) -> dict[str, PyTree]:
        """The arguments that take the place of a default setting."""
        given = {
            name: value
            for name, value in self.arguments.items()
            if value is not None and name not in _CHOICES_OF_DESIGN
        }
        # An optimiser of the user's own has its step size in it.
        return {"learning_rate": 1.0} | given if "optimizer" in given else given

    @property
    def follows_paper(self) -> bool:
        """Whether it was made with `preset="paper"`."""
        return dict(self.options).get("preset") == "paper"

    @property
    def tabular(self) -> bool:  # type: ignore[override]
        return self.preset.tabular

    def with_settings(self, **changes: Numeric | None) -> Learner:
        """The same learner with some arguments changed, and checked as at first."""
        return self.preset.constructor(**self.arguments | changes)

    def override(self, defaults: SettingsT) -> SettingsT:
        """The defaults with the user's arguments in their places. A stray name is a TypeError."""
        return dataclasses.replace(defaults, **self.overrides)

    def rule(self, traits: ProcessTraits) -> Learner:
        """The update rule for a process with these traits."""
        return self.override(self.preset.defaults(traits)).build(traits)

    def init(self, key: PRNGKey, process: Process) -> RecipeState:
        if not isinstance(process, Process):
            kind = type(process).__name__
            raise InputError(f"init takes a finite model or a process: give a {kind} to train")
        traits = self._read_traits(process)
        return RecipeState(self.rule(traits).init(key, process), traits)

    def training_forms(self, process: Process) -> tuple[Process, Learner]:
        return self.preset.prepare(process, self) if self.preset.prepare else (process, self)

    def for_changing_rewards(self) -> Learner:
        return dataclasses.replace(self, preset=self.preset.for_changing_rewards or self.preset)

    def resumed(self, state: RecipeState, process: Process) -> RecipeState:
        if not isinstance(state, RecipeState):  # another learner's, which `train` then refuses
            return state
        return state._replace(traits=dataclasses.replace(state.traits, model=self._model(process)))

    def act(self, state: RecipeState, observation: Observation, key: PRNGKey) -> Array:
        return self.rule(state.traits).act(state.inner, observation, key)

    def update(self, state: RecipeState, transition: Transition) -> RecipeState:
        return state._replace(inner=self.rule(state.traits).update(state.inner, transition))

    def policy(self, state: RecipeState, process: Process) -> LearnedPolicy:
        return self.rule(state.traits).policy(state.inner, process)

    def critic(self, state: RecipeState, process: Process) -> LearnedCritic:
        return self.rule(state.traits).critic(state.inner, process)

    def critic_error(self, state: RecipeState, transition: Transition) -> Array | None:
        return self.rule(state.traits).critic_error(state.inner, transition)

    def settling_record(self, state: RecipeState) -> Settling | None:
        return self.rule(state.traits).settling_record(state.inner)

    def default_steps(self, process: Process) -> int:
        return self.steps(process)

    def _read_traits(self, process: Process) -> ProcessTraits:
        model = self._model(process)
        # Measuring the time scale can take a simulation, so it is left out where nothing reads it.
        usual = self.preset.defaults(ProcessTraits(None, ends=False))
        discounts = usual.default_discount is not None or usual.discount_rate is not None
        needs_time_scale = process.ends or discounts or model is not None
        return ProcessTraits(
            time_scale=process.time_scale() if needs_time_scale else None,
            ends=process.ends,
            continuous=isinstance(process.actions, BoxSpace) or None,
            model=model,
        )

    def _model(self, process: Process) -> Process | None:
        """The process, if the rule reads its events. A rule of single transitions does not."""
        return None


@stored("BatchRecipe", fields="settings options name compose=preset steps batch replicas")
@pytree
class BatchRecipe(Recipe, BatchLearner):
    """A recipe whose rule learns from batches."""

    batch: int = static()
    replicas: int = static(default=1)

    def update_batch(
        self, state: RecipeState, transitions: Transition, lengths: Array, key: PRNGKey
    ) -> RecipeState:
        rule = self.rule(state.traits)
        assert isinstance(rule, BatchLearner)
        return state._replace(inner=rule.update_batch(state.inner, transitions, lengths, key))

    def _model(self, process: Process) -> Process | None:
        return process.markov_model


def make_recipe(
    preset: Preset,
    settings: Mapping[str, Numeric | None],
    options: Mapping[str, object],
    batch: int | None = None,
) -> Recipe:
    """Check the numeric arguments of a public function, and pack all its arguments as a recipe.

    Args:
        preset: The preset that was asked for.
        settings: The numeric arguments by name.
        options: The other arguments, checked already. Their order is part of a stored digest.
        batch: The blocks in a batch, if the rule learns from batches.
    """
    positive = {"discount_rate", "q0", "entropy"}
    fractions = {"critic_decay", "actor_decay", "exploration", "trace_decay"}
    if preset.tabular:  # a table's curiosity is a share of its steps, and a network's is a weight
        fractions.add("curiosity")
    for name, value in settings.items():
        most = 1 if name in fractions else float("inf")
        check_number(name, value, positive=name in positive, most=most)
    # A whole number would compile anew, and have no gradient.
    numbers = {name: float(x) if isinstance(x, int) else x for name, x in settings.items()}
    name, pairs = preset.constructor.__name__, tuple(options.items())
    if batch is None:
        return Recipe(numbers, pairs, name, preset, preset.default_steps)
    return BatchRecipe(numbers, pairs, name, preset, preset.default_steps, batch)


def refuse_in_paper_preset(**arguments: object) -> None:
    """Refuse any of these arguments that was given, since the published rule has no use for it."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"the paper's preset has no such setting: leave out {name}")
