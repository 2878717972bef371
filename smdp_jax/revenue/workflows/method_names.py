"""What the studies offer by name and by default, which the help lists without loading JAX."""

from smdp_jax.revenue.policies.plan_names import FLIGHT_PLANS, NETWORK_PLANS

LEARNER_NAMES = ("sm-dcac", "sm-disc", "sm-ac2", "neural-ac")
FLIGHT_METHODS = ("accept-all", *FLIGHT_PLANS, *LEARNER_NAMES)
NETWORK_METHODS = ("accept-all", *NETWORK_PLANS, "neural-ac")
RISK_METHODS = (
    "dp",
    "neural-ac",
    "sm-dcac",
    "sm-dcac-method-2",
    "sm-ac2",
    "neural-ac-method-1",
    "neural-ac-method-2",
    "neural-ac-undiscounted",
)
# Risk aversion times the risk-neutral deviation. At 1, the penalty is half that deviation.
RISK_LEVELS = (0.0, 0.3, 0.6, 1.0, 1.4, 1.9, 2.6, 3.6)
