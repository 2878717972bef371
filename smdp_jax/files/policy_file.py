"""Policy files: a scenario, and a tree of named kinds whose numbers are arrays."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from smdp_jax.airline.controls import dlp, dynamic_program, forms, lagrangian, stored_dp
from smdp_jax.airline.controls.choice import offer_search, policies
from smdp_jax.airline.learning import features, offer_network, offer_sets, seat_network, table_views
from smdp_jax.airline.model.curves import Timetable
from smdp_jax.airline.model.scenario import Scenario, scenario_from_dict, scenario_to_dict
from smdp_jax.airline.simulation import views
from smdp_jax.airline.simulation.booking_desk import SavedPolicy
from smdp_jax.core.errors import InputError, InputWarning
from smdp_jax.core.policy import NeuralPolicy, TablePolicy
from smdp_jax.files.archive import read_archive, write_archive
from smdp_jax.files.text import PathLike

FORMAT_VERSION = 1

# These names and the fields of their classes are the format: changing either needs a migration.
KINDS: dict[str, type] = {
    "accept-all": forms.AcceptAll,
    "booking-limits": forms.BookingLimits,
    "protection-levels": forms.ProtectionLevels,
    "dynamic-program": stored_dp.FlyerCountPolicy,
    "booking-program": dynamic_program.DynamicProgramPolicy,
    "linear-program": dlp.LinearProgramPolicy,
    "lagrangian": lagrangian.LagrangianPolicy,
    "leg-offers": policies.LegOffers,
    "offer-search": offer_search.OfferSearch,
    "timetable": Timetable,
    "table": TablePolicy,
    "neural": NeuralPolicy,
    "seat-network": seat_network.SeatArchitecture,
    "neural-offers": offer_network.NeuralOffers,
    "offer-view": offer_network.OfferView,
    "set-view": offer_sets.SetView,
    "feature-view": features.FeatureView,
    "load-view": views.View,
    "nested-view": forms.NestedView,
    "paper-view": table_views.PaperView,
    "table-view": table_views.TableView,
}


def save_policy(path: PathLike, policy: Any, method: str = "policy") -> None:
    """Write a policy that was planned or trained for a scenario, under a name for its method."""
    policy = getattr(policy, "policy", policy)
    if not isinstance(getattr(policy, "view", None), views.View):
        raise InputError("a policy file holds a policy for a scenario, and this is not one")
    if np.ndim(policy.view.scenario.horizon_days):
        raise InputError("this is a batch of policies: pick one with jax.tree.map")
    arrays: dict[str, np.ndarray] = {}
    scenario = jax.tree.map(_as_written, policy.view.scenario)
    tree = _encode(policy, arrays)
    _refuse_nan(arrays, "the policy")
    header = {"method": method, "scenario": scenario_to_dict(scenario), "policy": tree}
    write_archive(path, "policy", FORMAT_VERSION, header, arrays)


def load_policy(path: PathLike) -> SavedPolicy:
    """Open a policy file. Call the result to answer one request, or pass it to `evaluate`."""
    header, arrays = read_archive(path, "policy", FORMAT_VERSION)
    _refuse_nan(arrays, str(path))
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scenario = scenario_from_dict(header["scenario"], keep_order=True)
        saved = SavedPolicy(_decode(header["policy"], arrays, scenario), str(header["method"]))
        saved.check_shapes()
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error!r:.200}): write it again") from None
    return saved


def _encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, Scenario):
        return {"kind": "scenario"}
    if dataclasses.is_dataclass(node):
        kinds = [name for name, kind in KINDS.items() if kind is type(node)]
        if not kinds:
            raise InputError(f"a policy file cannot hold a {type(node).__name__}")
        fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
        return _encode(fields, arrays) | {"kind": kinds[0]}
    if isinstance(node, dict):
        return {"kind": "dict", "fields": {k: _encode(v, arrays) for k, v in node.items()}}
    if isinstance(node, list | tuple):
        return {"kind": type(node).__name__, "items": [_encode(item, arrays) for item in node]}
    if isinstance(node, np.ndarray | np.generic | jax.Array):
        name = str(len(arrays))
        arrays[name] = np.asarray(node)
        return {"kind": "array", "name": name}
    return node


def _decode(node: Any, arrays: dict[str, np.ndarray], scenario: Scenario) -> Any:
    if not isinstance(node, dict):
        return node
    kind = node["kind"]
    if kind == "scenario":
        return scenario
    if kind == "array":
        return arrays[node["name"]]
    if kind in ("list", "tuple"):
        items = [_decode(item, arrays, scenario) for item in node["items"]]
        return items if kind == "list" else tuple(items)
    fields = {name: _decode(field, arrays, scenario) for name, field in node["fields"].items()}
    return fields if kind == "dict" else KINDS[kind](**fields)


def _as_written(leaf: Any) -> np.ndarray:
    """A number that passed through single precision, as the short decimal that it came from."""
    leaf = np.asarray(leaf)
    return leaf.astype(str).astype(float) if leaf.dtype == np.float32 else leaf


def _refuse_nan(arrays: dict[str, np.ndarray], owner: str) -> None:
    if any(array.dtype.kind == "f" and np.isnan(array).any() for array in arrays.values()):
        raise InputError(f"{owner} holds NaN, as after a run that diverged: train it again")
