"""What passes between a process and a learner. Shapes are for one step of one seed."""

from typing import Any, NamedTuple

import jax

from smdp_jax.base.pytrees import gradient_only
from smdp_jax.base.schemas import stored


@stored("Preview", fields="reward credit features")
class Preview(NamedTuple):
    """What each action does at once, before chance moves, where a process can tell."""

    reward: Any  # [A]
    credit: Any  # [A], as in `Outcome`
    features: Any  # [A, F], of the state just after the action


@stored("Observation", fields="allowed state features preview context")
class Observation(NamedTuple):
    """All that a policy may see. It never reveals the future."""

    allowed: Any  # [A] bool
    state: Any = None  # [] int32, the row in a tabular learner's tables
    features: Any = None  # [F], for neural learners
    preview: Preview | None = None
    context: Any = None  # what the process's own policies need


@stored(
    "Outcome",
    fields="reward time done truncated rate credit luck log_probability info",
    added=("log_probability", "info"),
)
class Outcome(NamedTuple):
    """What one step pays, and how long it takes."""

    reward: Any
    time: Any
    done: Any = False  # the episode ends here, so the next state is worth nothing
    truncated: Any = False  # the episode is cut off here, and the next state keeps its value
    rate: Any = 0.0  # the reward includes this for each unit of the time; the rest comes at once
    # A less noisy stand-in for the reward, whose total over an episode has the same mean.
    credit: Any = None
    # The noise left out of the credit: credit + luck adds up to an episode's actual reward.
    luck: Any = 0.0
    log_probability: Any = None  # of the step's discrete draws, through which slopes reach them
    info: Any = None  # figures by name, whose means `evaluate` gives

    def weighed(self, amount: Any) -> Any:
        """The amount, whose slope also counts how the chance of this outcome moves.

        This is the likelihood ratio (Glynn, 1990). A learner passes its error through it.
        """
        if self.log_probability is None:
            return amount
        return amount + gradient_only(self.log_probability * jax.lax.stop_gradient(amount))

    @property
    def signal(self) -> Any:
        """The credit where there is one, else the reward."""
        return self.reward if self.credit is None else self.credit


@stored("Transition", fields="observation action outcome next_observation")
class Transition(NamedTuple):
    """One step of experience."""

    observation: Observation
    action: Any
    outcome: Outcome
    next_observation: Observation
