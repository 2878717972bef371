"""What passes between a process and a learner. Shapes are for one step of one seed."""

from typing import Any, NamedTuple


class Preview(NamedTuple):
    """What each action does at once, before chance moves, where a process can tell."""

    reward: Any  # [A]
    credit: Any  # [A], as in `Outcome`
    features: Any  # [A, F], of the state just after the action


class Observation(NamedTuple):
    """All that a policy may see. It never reveals the future."""

    allowed: Any  # [A] bool
    state: Any = None  # [] int32, the row in a tabular learner's tables
    features: Any = None  # [F], for neural learners
    preview: Preview | None = None
    context: Any = None  # what the process's own policies need
    # Where a row lumps many states together: pairs of a further row and a weight, whose weighted
    # values give a smooth base. The state's own row then holds values relative to that base.
    anchors: Any = ()


class Outcome(NamedTuple):
    """What one step pays, and how long it takes."""

    reward: Any
    time: Any
    # A less noisy stand-in for the reward, whose total over an episode has the same mean.
    credit: Any = None
    # The noise left out of the credit: credit + luck adds up to an episode's actual reward.
    luck: Any = 0.0
    # The step ends an episode, at a moment and in a state that no policy can influence.
    done: Any = False
    # The part of the reward that comes evenly over the time, per unit of time.
    rate: Any = 0.0

    @property
    def signal(self) -> Any:
        """The credit where there is one, else the reward."""
        return self.reward if self.credit is None else self.credit


class Transition(NamedTuple):
    """One step of experience."""

    observation: Observation
    action: Any
    outcome: Outcome
    next_observation: Observation
