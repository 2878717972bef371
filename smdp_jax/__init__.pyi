from .airline.bid_tables import bid_prices
from .airline.planning import limits_policy, plan, upper_bound
from .airline.scenario import Scenario
from .airline.static_limits import booking_limits, overbooking_limit, protection_levels
from .core.custom import process
from .core.errors import InputError, InputWarning, RunError
from .files.backtest import replay
from .files.fitting import fit_scenario
from .files.policy_file import load_policy, save_policy
from .files.scenario_file import load_scenario, save_scenario
from .finite.arrays import finite_smdp
from .finite.exact import evaluate_exact, solve_exact
from .learners.presets import neural_ac, sm_ac2, sm_dcac, sm_disc
from .sweeps.sweep import load_sweep, sweep
from .training.cpu import configure_cpu
from .training.evaluate import evaluate
from .training.train import train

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
