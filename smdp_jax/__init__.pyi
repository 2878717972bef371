from . import clocks, problems, revenue
from .api.compare import ProcessComparison
from .api.evaluate import evaluate
from .api.train import train
from .base.errors import InputError, InputWarning, RunError
from .base.schemas import stored
from .core.domain import Domain
from .core.events import Events
from .core.learner import Learner
from .core.policy import Policy, TablePolicy
from .core.process import Process
from .core.records import Observation, Outcome, Transition
from .exact.finite_model import FiniteSMDP
from .exact.from_arrays import finite_smdp
from .exact.solutions import ExactEvaluation, ExactSolution
from .exact.solvers import evaluate_exact, solve_exact
from .exact.toy_text import from_gymnasium
from .learners.presets import hdp, neural_ac, sm_ac2, sm_dcac, sm_disc
from .logs.fitting import FittedSMDP, fit_smdp
from .logs.off_policy import LogEvaluation, evaluate_log
from .plots.policy import plot_policy
from .plots.run import plot_run
from .processes.gymnax import from_gymnax
from .processes.make_process import process
from .revenue.comparing import compare
from .revenue.policies.plan import limits_policy, plan, upper_bound
from .revenue.policies.policy_queries import bid_prices, offers
from .revenue.policies.static_limits import booking_limits, overbooking_limit, protection_levels
from .revenue.policies.upper_bounds import UpperBound
from .revenue.reports.results_folder import save_results
from .revenue.scenario.scenario import Scenario
from .revenue.scenario.scenario_file import load_scenario, save_scenario
from .revenue.simulation.saved_policy import SavedPolicy
from .revenue.workflows.backtest_controls import backtest
from .revenue.workflows.backtest_results import Backtest
from .revenue.workflows.compare_methods import Comparison
from .revenue.workflows.control_outputs import Controls
from .revenue.workflows.daily_controls import controls
from .revenue.workflows.export_check import ExportCheck, check
from .revenue.workflows.fare_table_limits import FareTableLimits, limits
from .revenue.workflows.fit_history import ScenarioFit, fit_scenario
from .revenue.workflows.forecast_accuracy import Accuracy, accuracy
from .revenue.workflows.forecast_demand import Forecast, forecast
from .revenue.workflows.group_quote import Quote, quote
from .revenue.workflows.replay_policy import replay
from .revenue.workflows.risk_frontier import Frontier, frontier
from .storage.policy_file import load_policy, save_policy
from .sweeps.hosts import join_hosts
from .sweeps.sweep import load_sweep, sweep
from .sweeps.sweep_result import Sweep
from .training.devices import configure_cpu
from .training.evaluation import Evaluation
from .training.risk import Estimate, Risk
from .training.run import Run

__all__ = [
    "Accuracy",
    "Backtest",
    "Comparison",
    "Controls",
    "Domain",
    "Estimate",
    "Evaluation",
    "Events",
    "ExactEvaluation",
    "ExactSolution",
    "ExportCheck",
    "FareTableLimits",
    "FiniteSMDP",
    "FittedSMDP",
    "Forecast",
    "Frontier",
    "InputError",
    "InputWarning",
    "Learner",
    "LogEvaluation",
    "Observation",
    "Outcome",
    "Policy",
    "Process",
    "ProcessComparison",
    "Quote",
    "Risk",
    "Run",
    "RunError",
    "SavedPolicy",
    "Scenario",
    "ScenarioFit",
    "Sweep",
    "TablePolicy",
    "Transition",
    "UpperBound",
    "accuracy",
    "backtest",
    "bid_prices",
    "booking_limits",
    "check",
    "clocks",
    "compare",
    "configure_cpu",
    "controls",
    "evaluate",
    "evaluate_exact",
    "evaluate_log",
    "finite_smdp",
    "fit_scenario",
    "fit_smdp",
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
    "plot_policy",
    "plot_run",
    "problems",
    "process",
    "protection_levels",
    "quote",
    "replay",
    "revenue",
    "save_policy",
    "save_results",
    "save_scenario",
    "sm_ac2",
    "sm_dcac",
    "sm_disc",
    "solve_exact",
    "stored",
    "sweep",
    "train",
    "upper_bound",
]

__version__: str
