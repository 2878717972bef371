"""One whole job for each command, as a function that returns its result and prints nothing.

| Function       | Module              | Goes from                                          |
|----------------|---------------------|----------------------------------------------------|
| `limits`       | `fare_table_limits` | a fare table to static booking limits              |
| `compare`      | `compare_methods`   | a scenario to each method's policy and revenue     |
| `frontier`     | `risk_frontier`     | a scenario to policies over a range of risk levels |
| `fit_scenario` | `fit_history`       | a history to a scenario                            |
| `replay`       | `replay_policy`     | a policy and a history to what it would have made  |
| `forecast`     | `forecast_demand`   | a history to the demand still to come              |
| `accuracy`     | `forecast_accuracy` | a history to the errors of past forecasts          |
| `controls`     | `daily_controls`    | a history to what to sell tomorrow, and for what   |
| `quote`        | `group_quote`       | a history to the least that a group should pay     |
| `backtest`     | `backtest_controls` | a history to what those controls would have made   |

Each module holds its function and the type that it returns, with two exceptions: `Controls` is in
`control_outputs`, and `replay` and `backtest` share the type in `backtest_results`. The other
modules are steps. `controls` goes down this chain, and the other functions on dated resources
follow it as far as they need:

    workflow_options -> dated_history -> forecast_dates -> forecast_demand
                     -> planning_context -> control_plan -> control_outputs
                     -> control_changes, control_review
"""
