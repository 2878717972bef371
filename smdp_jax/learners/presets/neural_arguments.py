"""The arguments that `neural_ac` and `hdp` share."""

from collections.abc import Callable, Sequence

from smdp_jax.base.argument_checks import check_choice, check_count
from smdp_jax.base.errors import InputError
from smdp_jax.base.types import Array, PRNGKey, PyTree
from smdp_jax.core.actions import PartsSpace, require_joint_form
from smdp_jax.core.networks import Network
from smdp_jax.core.process import Process

# A user's own network: `init(key, inputs, outputs)` and `apply(weights, x)`.
NetworkFunctions = tuple[Callable[[PRNGKey, int, int], PyTree], Callable[[PyTree, Array], Array]]

_MAX_BATCH = 4_096  # blocks, all of which are held in memory at once
# So few combinations cost little, and searching them all finds changes that need two parts at once.
_MAX_SEARCHED_COMBINATIONS = 32


def choose_action_form(process: Process, parts: bool | None) -> Process:
    """Return the process with its actions as a learner's argument `parts` asks for them."""
    if parts is None:
        has_many = process.num_actions > _MAX_SEARCHED_COMBINATIONS
        return process.in_parts() if has_many or getattr(process, "masks_parts", False) else process
    if not parts:
        require_joint_form(process.actions, "a learner with parts=False")
        return process
    process = process.in_parts()
    if not isinstance(process.actions, PartsSpace):
        raise InputError(
            "parts=True needs a process whose num_actions is a sequence, and whose allowed, if it "
            "has one, returns a list with a mask for each part"
        )
    return process


def check_switches(**switches: bool | None) -> dict[str, bool]:
    """Return those that were given. The rest must stay out of a recipe, whose digest is stored."""
    for name, value in switches.items():
        check_choice(name, value, (None, True, False))
    return {name: bool(value) for name, value in switches.items() if value is not None}


def check_network(network: NetworkFunctions | None, hidden: Sequence[int] | None) -> Network | None:
    if network is None:
        return None
    is_pair = isinstance(network, Sequence) and len(network) == 2 and all(map(callable, network))
    if hidden is not None or not is_pair:
        raise InputError("network is a pair of functions, init and apply, in place of hidden")
    return Network(*network)


def check_hidden(hidden: Sequence[int] | None) -> tuple[int, ...] | None:
    return None if hidden is None else tuple(check_count("hidden", size) for size in hidden)


def check_batch(batch: int | None) -> int | None:
    return None if batch is None else check_count("batch", batch, most=_MAX_BATCH)
