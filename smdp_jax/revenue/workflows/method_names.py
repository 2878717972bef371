"""The methods that `compare` and `frontier` offer, by name.

The command line's help lists these, so this module loads no JAX.
"""

from smdp_jax.revenue.policies.plan_names import FLIGHT_PLANS, NETWORK_PLANS

LEARNER_NAMES = ("sm-dcac", "sm-disc", "sm-ac2", "neural-ac")

# What `compare` runs by default, on one leg and on several.
FLIGHT_METHODS = ("accept-all", *FLIGHT_PLANS, *LEARNER_NAMES)
NETWORK_METHODS = ("accept-all", *NETWORK_PLANS, "neural-ac")

# The methods of `frontier`. Those of the first kind, which it runs by default, maximise the
# exponential utility of a flight's revenue. The rest penalise the variance of each step's reward.
UTILITY_METHODS = ("dp", "neural-ac")
RISK_METHODS = (
    *UTILITY_METHODS,
    "sm-dcac",
    "sm-dcac-method-2",
    "sm-ac2",
    "neural-ac-method-1",
    "neural-ac-method-2",
    "neural-ac-undiscounted",
)

# A level is the risk aversion times the standard deviation of revenue under a risk-neutral policy,
# so it has no unit. At level 1, the penalty for risk is half that deviation.
RISK_LEVELS = (0.0, 0.3, 0.6, 1.0, 1.4, 1.9, 2.6, 3.6)
