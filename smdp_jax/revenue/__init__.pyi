from .comparing import compare
from .policies.plan import limits_policy, plan, upper_bound
from .policies.policy_queries import bid_prices, offers
from .policies.static_limits import booking_limits, overbooking_limit, protection_levels
from .policies.upper_bounds import UpperBound
from .reports.results_folder import save_results
from .scenario.scenario import Scenario
from .scenario.scenario_file import load_scenario, save_scenario
from .simulation.saved_policy import SavedPolicy
from .workflows.backtest_controls import backtest
from .workflows.backtest_results import Backtest
from .workflows.compare_methods import Comparison
from .workflows.control_outputs import Controls
from .workflows.daily_controls import controls
from .workflows.export_check import ExportCheck, check
from .workflows.fare_table_limits import FareTableLimits, limits
from .workflows.fit_history import ScenarioFit, fit_scenario
from .workflows.forecast_accuracy import Accuracy, accuracy
from .workflows.forecast_demand import Forecast, forecast
from .workflows.group_quote import Quote, quote
from .workflows.replay_policy import replay
from .workflows.risk_frontier import Frontier, frontier

__all__ = [
    "Accuracy",
    "Backtest",
    "Comparison",
    "Controls",
    "ExportCheck",
    "FareTableLimits",
    "Forecast",
    "Frontier",
    "Quote",
    "SavedPolicy",
    "Scenario",
    "ScenarioFit",
    "UpperBound",
    "accuracy",
    "backtest",
    "bid_prices",
    "booking_limits",
    "check",
    "compare",
    "controls",
    "fit_scenario",
    "forecast",
    "frontier",
    "limits",
    "limits_policy",
    "load_scenario",
    "offers",
    "overbooking_limit",
    "plan",
    "protection_levels",
    "quote",
    "replay",
    "save_results",
    "save_scenario",
    "upper_bound",
]
