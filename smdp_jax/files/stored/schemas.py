"""The names under which our records are stored and hashed, whatever Python calls them.

Every string in the table is part of a format, and never changes. When a field is renamed, its word
becomes `stored=attribute`. When a class or a module is, only the key changes.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

from smdp_jax.airline.controls import dlp, dynamic_program, forms, lagrangian, stored_dp
from smdp_jax.airline.controls.choice import offer_search, policies
from smdp_jax.airline.learning import (
    features,
    offer_network,
    offer_sets,
    seat_network,
    table_views,
    wrappers,
)
from smdp_jax.airline.model import curves, scenario, segments
from smdp_jax.airline.simulation import booking_desk, simulator, views
from smdp_jax.core import actions, adapters, custom, faults, lookahead, networks, policy, records
from smdp_jax.files.stored import bare_views
from smdp_jax.finite import model, sampling
from smdp_jax.learners import (
    actor_critic,
    batches,
    critic,
    curiosity,
    neural,
    objectives,
    q_learning,
    recipes,
)
from smdp_jax.training import rollout, run, train


class Schema(NamedTuple):
    name: str  # in a digest
    fields: str  # a word for each: `stored`, or `stored=attribute`
    kind: str | None = None  # in a policy file, which can hold only those that have one
    added: tuple[str, ...] = ()  # the stored names that an older file may lack

    @property
    def attributes(self) -> dict[str, str]:
        """By stored name."""
        return {word.split("=")[0]: word.split("=")[-1] for word in self.fields.split()}


SCHEMAS: dict[type, Schema] = {
    # Policies
    forms.AcceptAll: Schema("AcceptAll", "view", "accept-all"),
    forms.BookingLimits: Schema("BookingLimits", "view limits closes_cheaper", "booking-limits"),
    forms.ProtectionLevels: Schema("ProtectionLevels", "view held", "protection-levels"),
    stored_dp.FlyerCountPolicy: Schema(
        "FlyerCountPolicy", "view costs risk_aversion window", "dynamic-program"
    ),
    dynamic_program.DynamicProgramPolicy: Schema(
        "DynamicProgramPolicy", "view costs shows risk_aversion", "booking-program"
    ),
    dlp.LinearProgramPolicy: Schema("LinearProgramPolicy", "view interval", "linear-program"),
    lagrangian.LagrangianPolicy: Schema(
        "LagrangianPolicy", "view costs routes window", "lagrangian"
    ),
    policies.LegOffers: Schema("LegOffers", "prices search usual response", "leg-offers"),
    offer_search.OfferSearch: Schema("OfferSearch", "menu chances votes sweeps", "offer-search"),
    curves.Timetable: Schema("Timetable", "rows", "timetable"),
    policy.TablePolicy: Schema("TablePolicy", "preferences view", "table"),
    policy.NeuralPolicy: Schema("NeuralPolicy", "architecture weights penalty view", "neural"),
    offer_network.NeuralOffers: Schema(
        "NeuralOffers", "architecture weights view", "neural-offers"
    ),
    lookahead.LookaheadPolicy: Schema(
        "LookaheadPolicy", "architecture weights scale discount_rate price view", "lookahead"
    ),
    policy.FunctionPolicy: Schema("FunctionPolicy", "function arguments view"),
    booking_desk.SavedPolicy: Schema("SavedPolicy", "policy method"),
    # Networks
    networks.PlainArchitecture: Schema(
        "PlainArchitecture", "spread unit outputs network bounds", "plain-network", ("bounds",)
    ),
    lookahead.GrowingArchitecture: Schema(
        "GrowingArchitecture", "spread unit outputs network bounds least spacing", "growing-network"
    ),
    actions.Vectors: Schema("Vectors", "sizes", "vectors"),
    actions.Box: Schema("Box", "low high", "box"),
    networks.Spread: Schema("Spread", "count mean variance", "spread"),
    seat_network.SeatArchitecture: Schema(
        "SeatArchitecture",
        "horizon_days capacity money to_come doubt=variance stairs",
        "seat-network",
    ),
    critic.Critic: Schema("Critic", "weights architecture scale offset num_features"),
    # Views
    bare_views.BareView: Schema(
        "BareView", "state_is actions=count space", "bare-view", ("space",)
    ),
    views.View: Schema("View", "scenario", "load-view"),
    forms.NestedView: Schema("NestedView", "scenario rank", "nested-view"),
    table_views.PaperView: Schema("PaperView", "scenario", "paper-view"),
    table_views.TableView: Schema("TableView", "scenario", "table-view"),
    features.FeatureView: Schema("FeatureView", "scenario", "feature-view"),
    offer_network.OfferView: Schema("OfferView", "scenario search", "offer-view"),
    offer_sets.SetView: Schema("SetView", "scenario sets", "set-view"),
    # Processes
    scenario.Scenario: Schema(
        "Scenario",
        "horizon_days demand_cv capacity bump_cost fare demand demand_sd cancel_probability "
        "cancel_fee no_show_probability booking_curve uses name class_names leg_names "
        "curve_lengths overbooking periods structure segments",
    ),
    segments.Segments: Schema(
        "Segments",
        "demand weights no_purchase booking_curve names considered ranked curve_lengths classes",
    ),
    simulator.Simulator: Schema("Simulator", "scenario seen_through"),
    model.FiniteSMDP: Schema(
        "FiniteSMDP",
        "probabilities rewards times allowed cumulative pattern reward_rates terminal start "
        "start_cumulative sojourn max_episode_steps",
    ),
    model.Pattern: Schema("Pattern", "starts rows successors width"),
    sampling.Thresholds: Schema("Thresholds", "coarse fine"),
    custom.CustomProcess: Schema(
        "CustomProcess",
        "params init_fn step_fn index_fn features_fn allowed_fn action_count state_count "
        "max_episode_steps events_fn space",
        added=("events_fn", "space"),
    ),
    adapters.GymnaxState: Schema("GymnaxState", "observation state steps"),
    # Experience, which a learner's state may hold
    records.Transition: Schema("Transition", "observation action outcome next_observation"),
    records.Observation: Schema("Observation", "allowed state features preview context"),
    records.Preview: Schema("Preview", "reward credit features"),
    records.Outcome: Schema(
        "Outcome",
        "reward time done truncated rate credit luck log_probability info",
        added=("log_probability", "info"),
    ),
    views.Request: Schema("Request", "product days fare"),
    views.Situation: Schema(
        "Situation", "request time_left net_fare show_probability uses live flyers"
    ),
    table_views.Anchors: Schema("Anchors", "corners weights situation"),
    # Learners, and their states
    recipes.Recipe: Schema("Recipe", "settings options name compose=preset steps"),
    recipes.BatchRecipe: Schema(
        "BatchRecipe", "settings options name compose=preset steps batch replicas"
    ),
    recipes.RecipeState: Schema("RecipeState", "inner traits"),
    recipes.Traits: Schema(
        "Traits", "time_scale ends continuous model", added=("continuous", "model")
    ),
    actor_critic.ActorCriticState: Schema(
        "ActorCriticState", "J Q k tracked critic_memory actor_memory"
    ),
    q_learning.QState: Schema("QState", "Q tried k tracked critic_memory"),
    neural.NeuralState: Schema(
        "NeuralState",
        "weights averaged optimizer updates tracked scale architecture pending recent",
        added=("recent",),
    ),
    neural.Weights: Schema("Weights", "actor critic"),
    batches.Pending: Schema("Pending", "transitions filled key"),
    objectives.Tracked: Schema("Tracked", "averages price"),
    objectives.Averages: Schema("Averages", "steps rewards squares times"),
    objectives.Sum: Schema("Sum", "total error"),
    curiosity.CuriousState: Schema("CuriousState", "inner visits novelty"),
    wrappers.AnchoredState: Schema("AnchoredState", "inner corners"),
    wrappers.DetourState: Schema("DetourState", "inner step flight"),
    # A run that is under way
    train.Progress: Schema("Progress", "state done totals overflowed fault", added=("fault",)),
    faults.Fault: Schema("Fault", "code state block numbers", added=("numbers",)),
    run.TrainState: Schema("TrainState", "learner process rounds"),
    rollout.Place: Schema("Place", "state age earned"),
    rollout.Totals: Schema("Totals", "reward time steps episodes returns"),
}


class Leaf(NamedTuple):
    name: str  # the stored names along its path, joined by dots
    value: Any
    added: bool  # an older checkpoint may lack it


def schema_of(cls: type) -> Schema:
    """A user's class goes by its own names, but for the fields that it inherits from ours."""
    if cls in SCHEMAS:
        return SCHEMAS[cls]
    inherited = next((SCHEMAS[base] for base in cls.__mro__ if base in SCHEMAS), Schema("", ""))
    return inherited._replace(name=cls.__name__, kind=None)


def stored_fields(record: Any) -> dict[str, Any]:
    """A dataclass's values, by stored name. An added field is stored only where it is in use."""
    fields, added = dataclasses.fields(record), schema_of(type(record)).added
    found = {_stored_name(record, field.name): getattr(record, field.name) for field in fields}
    return {name: x for name, x in found.items() if x is not None or name not in added}


def stored_leaves(tree: Any, path: tuple[str, ...] = (), added: bool = False) -> Iterator[Leaf]:
    """In the order of `jax.tree.leaves`."""
    for key, child in jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree):
        if key:
            name = _stored_name(tree, jax.tree_util.keystr(key, simple=True))
            newer = added or name in schema_of(type(tree)).added
            yield from stored_leaves(child, (*path, name), newer)
        else:
            yield Leaf(".".join(path), child, added)


def _stored_name(record: Any, attribute: str) -> str:
    attributes = schema_of(type(record)).attributes
    return next((stored for stored, own in attributes.items() if own == attribute), attribute)
