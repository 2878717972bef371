"""Policy files: a tree of named kinds whose numbers are arrays, and any scenario of theirs."""

import dataclasses
import json
import warnings
from typing import Any

import jax
import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.base.host_types import PathLike
from smdp_jax.base.schemas import SCHEMAS, schema_of, stored_fields
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.networks import Network, PlainArchitecture
from smdp_jax.core.policy import NeuralPolicy, Policy, TablePolicy, require_single_policy
from smdp_jax.core.process import Process
from smdp_jax.exact.from_events import indexed_for_policy
from smdp_jax.revenue.scenario.scenario import Scenario, scenario_from_dict, scenario_to_dict
from smdp_jax.revenue.simulation import views
from smdp_jax.revenue.simulation.saved_policy import SavedPolicy
from smdp_jax.storage.archive import read_archive, write_archive
from smdp_jax.storage.bare_view import BareView, bare_view

FORMAT_VERSION = 3  # each only adds kinds, and 2 added policies that have no scenario
_KINDS_OF_3 = ("growing-network", "vectors", "box")  # a file with none of them is written as 2
KINDS = {schema.kind: cls for cls, schema in SCHEMAS.items() if schema.kind}


def save_policy(path: PathLike, policy: Any, method: str = "policy") -> None:
    """Write a policy, or an action for each state, under a name for its method."""
    policy, arrays = getattr(policy, "policy", policy), dict[str, np.ndarray]()
    header: dict[str, Any] = {"method": method}
    if isinstance(getattr(policy, "view", None), views.View):
        require_single_policy(np.ndim(policy.view.scenario.horizon_days) == 0)
        header["scenario"] = scenario_to_dict(jax.tree.map(_as_written, policy.view.scenario))
    else:
        policy = _without_process(policy)
    if _network(policy):
        require_single_policy(np.ndim(policy.architecture.moments.count) == 0)
        policy = dataclasses.replace(policy, weights=jax.tree.leaves(policy.weights))
    header["policy"] = _encode(policy, arrays)
    _refuse_nan(arrays, "the policy")
    newest = any(f'"kind": "{kind}"' in json.dumps(header["policy"]) for kind in _KINDS_OF_3)
    write_archive(path, "policy", FORMAT_VERSION if newest else 2, header, arrays)


def load_policy(path: PathLike, process: Process | None = None, *, network: Any = None) -> Any:
    """Open a policy file. Call the result to decide, or pass it to `evaluate`.

    A scenario's policy answers one request, and any other takes a state.

    Args:
        process: Your own, if the policy sees its states through its functions.
        network: Your own pair of functions, if the policy was trained with one.
    """
    header, arrays = read_archive(path, "policy", FORMAT_VERSION)
    _refuse_nan(arrays, str(path))
    outside: dict[str, Any] = {"network": network and Network(*network)}
    if network is None and '"kind": "network"' in json.dumps(header.get("policy")):
        raise InputError(f"{path} holds the weights of a network of your own: pass it as network")
    try:
        if "scenario" in header:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                outside["scenario"] = scenario_from_dict(header["scenario"], keep_order=True)
        policy = _decode(header["policy"], arrays, outside)
        if _network(policy):
            policy = _with_own_weights(policy)
        if "scenario" not in header:
            if isinstance(policy, TablePolicy) and process is not None:
                process = indexed_for_policy(process, policy.preferences)
            return policy if process is None else dataclasses.replace(policy, view=process)
        saved = SavedPolicy(policy, str(header["method"]))
        saved.check_shapes()
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        cure = "write it again" if network is None else "is this the network that it was made with?"
        raise InputError(f"{path} is damaged ({error!r:.200}): {cure}") from None
    return saved


def _without_process(policy: Any) -> Policy:
    """Where states can be listed, their actions say it all."""
    process = getattr(policy, "view", None)
    if (
        isinstance(process, Process)
        and type(process.actions) is ActionSpace
        and (listed := _actions(policy)) is not None
    ):
        policy = listed
    if isinstance(policy, Policy) and isinstance(process, Process):
        return dataclasses.replace(policy, view=bare_view(process))  # type: ignore[type-var]
    actions = np.asarray(policy)
    require_single_policy(actions.ndim < 2)
    if actions.dtype.kind not in "iu" or actions.ndim != 1 or actions.min() < 0:
        raise InputError("expected a planned or trained policy, or an action for each state")
    choices = int(actions.max()) + 1
    return TablePolicy(jax.nn.one_hot(actions, choices), BareView("row", choices))


@jax.jit
def _actions(policy: Policy) -> Any:
    observations = policy.view.all_observations()
    return None if observations is None else jax.vmap(policy.act)(observations)


def _network(policy: Policy) -> Network | None:
    architecture = getattr(policy, "architecture", None)
    return architecture.network if isinstance(architecture, PlainArchitecture) else None


def _with_own_weights(policy: Any) -> Any:
    """A file holds the leaves of a user's weights, and their network knows the tree."""
    shapes = jax.eval_shape(lambda: policy.architecture.init(jax.random.key(0), None))
    shapes = (
        shapes[0] if isinstance(policy, NeuralPolicy) else shapes[1]
    )  # the actor's, or the critic's
    leaves, structure = jax.tree.flatten(shapes)
    if [leaf.shape for leaf in leaves] != [np.shape(leaf) for leaf in policy.weights]:
        raise ValueError("the weights have other shapes than the network's")
    return dataclasses.replace(policy, weights=jax.tree.unflatten(structure, policy.weights))


def _encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, Scenario):
        return {"kind": "scenario"}
    if isinstance(node, Network):
        return {"kind": "network"}
    if dataclasses.is_dataclass(node):
        if not (kind := schema_of(type(node)).kind):
            raise InputError(f"a policy file cannot hold a {type(node).__name__}")
        return _encode(stored_fields(node), arrays) | {"kind": kind}
    if isinstance(node, dict):
        return {"kind": "dict", "fields": {k: _encode(v, arrays) for k, v in node.items()}}
    if isinstance(node, list | tuple):
        items = [_encode(item, arrays) for item in node]
        return {"kind": "list" if isinstance(node, list) else "tuple", "items": items}
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        name = str(len(arrays))
        arrays[name] = np.asarray(node)
        return {"kind": "array", "name": name}
    return node


def _decode(node: Any, arrays: dict[str, np.ndarray], outside: dict[str, Any]) -> Any:
    if not isinstance(node, dict):
        return node
    kind = node["kind"]
    if kind in outside:
        return outside[kind]
    if kind == "array":
        return arrays[node["name"]]
    if kind in ("list", "tuple"):
        items = [_decode(item, arrays, outside) for item in node["items"]]
        return items if kind == "list" else tuple(items)
    fields = {name: _decode(field, arrays, outside) for name, field in node["fields"].items()}
    if kind == "dict":
        return fields
    attributes = SCHEMAS[KINDS[kind]].attributes
    return KINDS[kind](**{attributes[name]: field for name, field in fields.items()})


def _as_written(leaf: Any) -> np.ndarray:
    """A number that passed through single precision, as the short decimal that it came from."""
    leaf = np.asarray(leaf)
    return leaf.astype(str).astype(float) if leaf.dtype == np.float32 else leaf


def _refuse_nan(arrays: dict[str, np.ndarray], owner: str) -> None:
    if any(array.dtype.kind == "f" and np.isnan(array).any() for array in arrays.values()):
        raise InputError(f"{owner} holds NaN, as after a run that diverged: train it again")
