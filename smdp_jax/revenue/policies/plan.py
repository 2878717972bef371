"""Policies and bounds that are computed from a scenario rather than learned."""

from typing import Any

from smdp_jax.base.argument_checks import check_choice
from smdp_jax.base.errors import InputError
from smdp_jax.core.policy import Policy
from smdp_jax.revenue.policies.choice.choice_bounds import choice_bound
from smdp_jax.revenue.policies.choice.marginal_emsr import marginal_emsr
from smdp_jax.revenue.policies.choice.offer_planning import plan_offers
from smdp_jax.revenue.policies.control_forms import AcceptAll
from smdp_jax.revenue.policies.dlp import plan_dlp
from smdp_jax.revenue.policies.dynamic_program import plan_dp
from smdp_jax.revenue.policies.emsr import fixed_limits, paper_emsr, resolved_emsr, static_emsr
from smdp_jax.revenue.policies.lagrangian import network_bound, plan_lagrangian
from smdp_jax.revenue.policies.plan_names import FLIGHT_PLANS, NETWORK_PLANS
from smdp_jax.revenue.policies.upper_bounds import UpperBound
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.views import View


def plan(
    scenario: Scenario, method: str, *, preset: str = "default", risk_aversion: Any = None
) -> Policy:
    """A policy that is worked out from the scenario's own numbers.

    With segments, EMSR works on marginal fares, and the others choose the best offer.

    Args:
        method: "accept-all"; for one leg "emsr-a", "emsr-b", "emsr-b-resolved" or "dp"; for any
            scenario "dlp" or "lagrangian".
        preset: "paper" gives "emsr-a" and "emsr-b" the published overbooking and nesting.
        risk_aversion: For "dp", the α of exponential utility, per unit of money. It may be traced.
    """
    check_choice("method", method, ("accept-all", *FLIGHT_PLANS, *NETWORK_PLANS))
    check_choice("preset", preset, ("default", "paper"))
    if risk_aversion is not None and method != "dp":
        raise InputError(f"risk_aversion is for dp, not {method}")
    if method in FLIGHT_PLANS:
        _check_one_leg(scenario, method)
    if method == "accept-all":
        return AcceptAll(View(scenario))
    if scenario.segments:
        if risk_aversion is not None or (preset == "paper" and method in ("emsr-a", "emsr-b")):
            refuse_segments(
                scenario, "the preset paper" if risk_aversion is None else "risk_aversion"
            )
        return (marginal_emsr if method.startswith("emsr") else plan_offers)(scenario, method)
    if method == "dp":
        return plan_dp(scenario, risk_aversion)
    if method == "dlp":
        return plan_dlp(scenario)
    if method == "lagrangian":
        return plan_lagrangian(scenario)[0]
    if method == "emsr-b-resolved":
        return resolved_emsr(scenario)
    return (paper_emsr if preset == "paper" else static_emsr)(scenario, method)


def limits_policy(scenario: Scenario, limits: Any) -> Policy:
    """The policy of your own booking limits, one for each class, dearest first.

    A class is open while live bookings in it and all cheaper classes are under its limit.
    """
    _check_one_leg(scenario, "a list of booking limits")
    return fixed_limits(scenario, limits)


def upper_bound(scenario: Scenario) -> UpperBound:
    """A `value` that no policy's expected revenue per flight exceeds, and its `kind`."""
    return (choice_bound if scenario.segments else network_bound)(scenario)


def _check_one_leg(scenario: Scenario, what: str) -> None:
    if len(scenario.leg_names) > 1:
        raise InputError(f"{what} is for one leg: on a network use dlp, lagrangian or neural-ac")
