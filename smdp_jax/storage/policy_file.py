"""Saving and loading policies.

A policy file is an archive (see `archive`). Its header holds the policy as a tree of JSON nodes,
each with a `kind`: a stored record (see `base.schemas`), a dict, a list, a tuple, or an array,
which names a member of the archive. Nothing is pickled.

A file cannot hold functions, so two things are left outside the tree. A user's process becomes a
`BareView`, and a user's network is given again to `load_policy`. A `Domain`, such as a scenario, is
written once, in the header under its kind, and its node in the tree refers to that.
"""

import dataclasses
import importlib
import json
from collections.abc import Callable, Mapping
from typing import TypeAlias

import jax
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Json, JsonObject, PathLike
from smdp_jax.base.pytrees import as_pytree
from smdp_jax.base.schemas import class_of_kind, schema_of, stored_fields
from smdp_jax.base.types import Array, PyTree
from smdp_jax.core import gated_networks  # noqa: F401  (which registers its stored kind)
from smdp_jax.core.actions import ActionSpace
from smdp_jax.core.domain import Domain
from smdp_jax.core.events import SUM_TOLERANCE
from smdp_jax.core.lookahead import LookaheadPolicy
from smdp_jax.core.networks import Network, PlainArchitecture
from smdp_jax.core.policy import (
    MixturePolicy,
    NeuralPolicy,
    Policy,
    PolicyLike,
    TablePolicy,
    require_single_policy,
    unwrap_policy,
)
from smdp_jax.core.process import Process
from smdp_jax.exact.state_tables import indexed_for_policy
from smdp_jax.processes.user_policies import ProbabilityTablePolicy, chooses_in_parts, view_in_parts
from smdp_jax.storage.archive import read_archive, write_archive
from smdp_jax.storage.bare_view import BareView, make_bare_view
from smdp_jax.training.run import Run

# Each version only adds kinds. Version 2 added policies without a scenario, and later ones those
# below. A file is written in the oldest version that holds it, so that older releases can read it.
FORMAT_VERSION = 4
_VERSION_OF_KIND = {
    "growing-network": 3,
    "vectors": 3,
    "box": 3,
    "gated-network": 4,
    "parts": 4,
    "mixture": 4,
    "probability-table": 4,
}

# The module that registers the kinds of each domain that comes with the package. It is imported
# only for a file that holds such a domain. Users import their own domains before they load a file.
_BUILT_IN_DOMAINS = {"scenario": ".revenue.stored_kinds"}
_OWN_HEADER_KEYS = ("format", "format_version", "method", "policy")

_Arrays: TypeAlias = dict[str, np.ndarray]


def save_policy(path: PathLike, policy: PolicyLike | Run, method: str = "policy") -> None:
    """Write a policy to a file that later releases can open. It is written whole or not at all.

    It runs on the host, so call it outside `jit`, `vmap` and `grad`.

    Args:
        path: The file to write, conventionally with the suffix `.policy`.
        policy: A planned or trained `Policy`, a result that has one as its `policy`, a [states]
            array of actions, or a [states, actions] array of their probabilities.
        method: A name for the policy, which `replay` shows in its output.

    Raises:
        InputError: If `policy` is a batch of policies, holds NaN, or is a function.
        OSError: If the file cannot be written.

    Example:
        >>> import smdp_jax as sj
        >>> sj.save_policy("best.policy", [1, 0])
        >>> int(sj.load_policy("best.policy")(0))
        1
    """
    given = unwrap_policy(policy)
    header: JsonObject = {"method": method}
    domain = _domain_of(given)
    if domain is None:
        storable = _without_process(given)
    else:
        assert isinstance(given, Policy)
        storable = given
        header[_kind_of(domain)] = domain.to_document()
    storable = _map_own_networks(_flatten_weights, storable)
    arrays: _Arrays = {}
    header["policy"] = _encode(storable, arrays)
    _refuse_nan(arrays, "the policy")
    needed = [n for kind, n in _VERSION_OF_KIND.items() if _holds_kind(header["policy"], kind)]
    write_archive(path, "policy", max(needed, default=2), header, arrays)


def load_policy(
    path: PathLike,
    process: Process | None = None,
    *,
    network: tuple[Callable[..., PyTree], Callable[..., Array]] | None = None,
) -> Policy | Callable[..., PyTree]:
    """Open a policy file of this or any earlier release. Opening it runs no code from the file.

    It runs on the host. The policy that it returns can be evaluated under `jit`, `vmap` and `grad`.

    Args:
        path: A file from `save_policy`, or from a command's `--out`.
        process: Your own process, if the policy needs its functions, such as `index` or `features`,
            to observe a state. If the policy was trained on a `Domain` that the file does not
            store, give the process that the domain makes.
        network: Your own `(init, apply)` pair, if the policy was trained with one.

    Returns:
        A policy to pass to `evaluate`, or to call. For a scenario it is a `SavedPolicy`, which
        answers one request. Otherwise it is a `Policy`, which takes one state.

    Raises:
        InputError: If the file is damaged, is of a newer version, or needs a `network`.
        OSError: If the file cannot be read.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("gosavi-2007")
        >>> sj.save_policy("open.policy", sj.plan(flight, "accept-all"), method="accept-all")
        >>> policy = sj.load_policy("open.policy")
        >>> policy.method, policy(flight.class_names[0], days_before=30)
        ('accept-all', True)
    """
    header, arrays = read_archive(path, "policy", FORMAT_VERSION)
    _refuse_nan(arrays, str(path))
    if network is None and _holds_kind(header.get("policy"), "network"):
        raise InputError(f"{path} holds the weights of a network of your own: pass it as network")
    outside: dict[str, object] = {"network": network and Network(*network)}
    domain_class = _find_domain_class(path, header)
    try:
        domain = None
        if domain_class is not None:
            kind = _kind_of(domain_class)
            outside[kind] = domain = as_pytree(domain_class.from_document(header[kind]))
        policy = _map_own_networks(_unflatten_weights, _decode(header["policy"], arrays, outside))
        if domain is not None:
            return domain.wrap_loaded_policy(policy, str(header["method"]))
        if process is None:
            return policy
        process = indexed_for_policy(process, policy)
        return policy.with_view(
            view_in_parts(process) if chooses_in_parts(policy) else process.view
        )
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        cure = "write it again" if network is None else "is this the network that it was made with?"
        raise InputError(f"{path} is damaged ({error!r:.200}): {cure}") from None


# What stays outside the tree: domains, processes and networks


def _domain_of(policy: object) -> Domain | None:
    """Return the domain that a policy's view holds, unless that view is a process."""
    view = getattr(policy, "view", None)
    if isinstance(view, Process):
        return None
    nodes = jax.tree.leaves(view, is_leaf=lambda node: isinstance(node, Domain))
    return next((node for node in nodes if isinstance(node, Domain)), None)


def _find_domain_class(path: PathLike, header: JsonObject) -> type[Domain] | None:
    for kind in header:
        if kind in _OWN_HEADER_KEYS or not _holds_kind(header.get("policy"), kind):
            continue
        if kind in _BUILT_IN_DOMAINS:
            importlib.import_module(_BUILT_IN_DOMAINS[kind], package=__name__.partition(".")[0])
        cls = class_of_kind(kind)
        if cls is None or not issubclass(cls, Domain):
            raise InputError(
                f"{path} holds a policy for a domain of the kind {kind!r}: import the module that "
                "defines it, and then load the file"
            )
        return cls
    return None


def _without_process(policy: PyTree) -> Policy:
    """Return a policy that holds none of the user's functions."""
    if isinstance(policy, MixturePolicy):
        return policy.map(_without_process)
    if isinstance(policy, ProbabilityTablePolicy):
        policy = policy.probabilities
    process = getattr(policy, "view", None)
    if isinstance(policy, Policy) and isinstance(process, Process):
        actions = _list_actions(policy) if type(process.actions) is ActionSpace else None
        if actions is None:
            return policy.with_view(make_bare_view(process))
        policy = actions  # where the states can be listed, their actions say it all
    actions = np.asarray(policy)
    if actions.ndim == 2 and actions.dtype.kind == "f":
        if not (np.all(actions >= 0) and np.allclose(actions.sum(axis=1), 1, atol=SUM_TOLERANCE)):
            raise InputError("each state's probabilities must be 0 or more, and sum to 1")
        return ProbabilityTablePolicy(actions, BareView("row", actions.shape[1]))
    require_single_policy(actions.ndim < 2)
    if actions.dtype.kind not in "iu" or actions.ndim != 1 or actions.min() < 0:
        raise InputError("expected a planned or trained policy, or an action for each state")
    num_actions = int(actions.max()) + 1
    return TablePolicy(jax.nn.one_hot(actions, num_actions), BareView("row", num_actions))


@jax.jit
def _list_actions(policy: Policy) -> Array | None:
    assert isinstance(policy.view, Process)
    observations = policy.view.all_observations()
    return None if observations is None else jax.vmap(policy.act)(observations)


def _map_own_networks(function: Callable[[Policy], Policy], policy: Policy) -> Policy:
    """Apply a function to a policy, or to each in a mixture, if it has a network of the user's."""
    if isinstance(policy, MixturePolicy):
        return policy.map(lambda member: _map_own_networks(function, member))
    architecture = getattr(policy, "architecture", None)
    has_own = isinstance(architecture, PlainArchitecture) and architecture.network is not None
    return function(policy) if has_own else policy


def _flatten_weights(policy: Policy) -> Policy:
    """A user's weights may be any pytree, so a file holds only their leaves."""
    assert isinstance(policy, NeuralPolicy | LookaheadPolicy)
    assert isinstance(policy.architecture, PlainArchitecture)
    require_single_policy(np.ndim(policy.architecture.moments.count) == 0)
    return dataclasses.replace(policy, weights=jax.tree.leaves(policy.weights))


def _unflatten_weights(policy: Policy) -> Policy:
    """Put the leaves from a file into the pytree that the user's network makes."""
    assert isinstance(policy, NeuralPolicy | LookaheadPolicy)
    actor, critic = jax.eval_shape(lambda: policy.architecture.init(jax.random.key(0), None))
    leaves, structure = jax.tree.flatten(actor if isinstance(policy, NeuralPolicy) else critic)
    if [leaf.shape for leaf in leaves] != [np.shape(leaf) for leaf in policy.weights]:
        raise ValueError("the weights have other shapes than the network's")
    return dataclasses.replace(policy, weights=jax.tree.unflatten(structure, policy.weights))


# The tree


def _encode(node: PyTree, arrays: _Arrays) -> Json:
    """Return a node as JSON, and add its arrays to `arrays`."""
    if isinstance(node, Domain):
        return {"kind": _kind_of(node)}
    if isinstance(node, Network):
        return {"kind": "network"}
    if dataclasses.is_dataclass(node) or schema_of(type(node)).kind:
        kind = _kind_of(node)
        return _encode(stored_fields(node), arrays) | {"kind": kind}
    if isinstance(node, dict):
        fields = {name: _encode(field, arrays) for name, field in node.items()}
        return {"kind": "dict", "fields": fields}
    if isinstance(node, list | tuple):
        items = [_encode(item, arrays) for item in node]
        return {"kind": "list" if isinstance(node, list) else "tuple", "items": items}
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        name = str(len(arrays))
        arrays[name] = np.asarray(node)
        return {"kind": "array", "name": name}
    return node


def _decode(node: Json, arrays: _Arrays, outside: Mapping[str, object]) -> PyTree:
    """Undo `_encode`. `outside` has the object for each kind that the tree only refers to."""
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
    cls = class_of_kind(kind)
    if cls is None:
        raise KeyError(kind)
    attributes = schema_of(cls).attributes
    return cls(**{attributes[name]: field for name, field in fields.items()})


def _kind_of(record: object) -> str:
    cls = record if isinstance(record, type) else type(record)
    kind = schema_of(cls).kind
    if kind is None:
        raise InputError(f"a policy file cannot hold a {cls.__name__}")
    return kind


def _holds_kind(tree: Json, kind: str) -> bool:
    return f'"kind": {json.dumps(kind)}' in json.dumps(tree)


def _refuse_nan(arrays: _Arrays, owner: str) -> None:
    if any(array.dtype.kind == "f" and np.isnan(array).any() for array in arrays.values()):
        raise InputError(f"{owner} holds NaN, as after a run that diverged: train it again")
