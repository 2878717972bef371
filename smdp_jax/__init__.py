"""Semi-Markov decision processes and airline seat control in JAX."""

from smdp_jax.airline.bid_tables import bid_prices
from smdp_jax.airline.planning import limits_policy, plan, upper_bound
from smdp_jax.airline.scenario import Scenario
from smdp_jax.airline.static_limits import booking_limits, overbooking_limit, protection_levels
from smdp_jax.core.custom import process
from smdp_jax.core.errors import InputError, InputWarning, RunError
from smdp_jax.files.backtest import replay
from smdp_jax.files.fitting import fit_scenario
from smdp_jax.files.policy_file import load_policy, save_policy
from smdp_jax.files.scenario_file import load_scenario, save_scenario
from smdp_jax.finite.arrays import finite_smdp
from smdp_jax.finite.exact import evaluate_exact, solve_exact
from smdp_jax.learners.presets import neural_ac, sm_ac2, sm_dcac, sm_disc
from smdp_jax.sweeps.sweep import load_sweep, sweep
from smdp_jax.training.cpu import configure_cpu
from smdp_jax.training.evaluate import evaluate
from smdp_jax.training.train import train

__all__ = [
    "InputError",
    "InputWarning",
    "RunError",
    "Scenario",
    "bid_prices",
    "booking_limits",
    "configure_cpu",
    "evaluate",
    "evaluate_exact",
    "finite_smdp",
    "fit_scenario",
    "limits_policy",
    "load_policy",
    "load_scenario",
    "load_sweep",
    "neural_ac",
    "overbooking_limit",
    "plan",
    "process",
    "protection_levels",
    "replay",
    "save_policy",
    "save_scenario",
    "sm_ac2",
    "sm_dcac",
    "sm_disc",
    "solve_exact",
    "sweep",
    "train",
    "upper_bound",
]
