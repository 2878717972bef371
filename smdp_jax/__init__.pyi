from .airline.controls.bid_tables import bid_prices
from .airline.controls.offers import offers
from .airline.controls.planning import limits_policy, plan, upper_bound
from .airline.controls.static_limits import booking_limits, overbooking_limit, protection_levels
from .airline.model.scenario import Scenario
from .api import evaluate, train
from .core.adapters import from_gymnax
from .core.custom import process
from .core.errors import InputError, InputWarning, RunError
from .core.events import Events
from .core.learner import Learner
from .core.policy import TablePolicy
from .core.records import Observation, Outcome, Transition
from .files.stored.policy_file import load_policy, save_policy
from .files.stored.scenario_file import load_scenario, save_scenario
from .finite.arrays import finite_smdp
from .finite.exact import evaluate_exact, solve_exact
from .finite.toy_text import from_gymnasium
from .learners.presets import hdp, neural_ac, sm_ac2, sm_dcac, sm_disc
from .report.results_folder import save_results
from .studies.accuracy import accuracy
from .studies.backtest import backtest
from .studies.compare import compare
from .studies.controls import controls
from .studies.fit import fit_scenario
from .studies.forecast import forecast
from .studies.frontier import frontier
from .studies.limits import limits
from .studies.quote import quote
from .studies.replay import replay
from .sweeps.hosts import join_hosts
from .sweeps.sweep import load_sweep, sweep
from .training.cpu import configure_cpu

__all__ = [
    "Events",
    "InputError",
    "InputWarning",
    "Learner",
    "Observation",
    "Outcome",
    "RunError",
    "Scenario",
    "TablePolicy",
    "Transition",
    "accuracy",
    "backtest",
    "bid_prices",
    "booking_limits",
    "compare",
    "configure_cpu",
    "controls",
    "evaluate",
    "evaluate_exact",
    "finite_smdp",
    "fit_scenario",
    "forecast",
    "from_gymnasium",
    "from_gymnax",
    "frontier",
    "hdp",
    "join_hosts",
    "limits",
    "limits_policy",
    "load_policy",
    "load_scenario",
    "load_sweep",
    "neural_ac",
    "offers",
    "overbooking_limit",
    "plan",
    "process",
    "protection_levels",
    "quote",
    "replay",
    "save_policy",
    "save_results",
    "save_scenario",
    "sm_ac2",
    "sm_dcac",
    "sm_disc",
    "solve_exact",
    "sweep",
    "train",
    "upper_bound",
]

__version__: str
