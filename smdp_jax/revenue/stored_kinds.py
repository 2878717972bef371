"""Every record of revenue management that a policy file may hold.

A class registers its stored kind when its module is imported. `load_policy` imports this module
when it meets a file that holds a scenario, so that a program need not have imported them all.
"""

import smdp_jax.revenue.learning.feature_view
import smdp_jax.revenue.learning.offer_learner
import smdp_jax.revenue.learning.offer_sets
import smdp_jax.revenue.learning.seat_network
import smdp_jax.revenue.learning.table_views
import smdp_jax.revenue.policies.choice.offer_policy
import smdp_jax.revenue.policies.choice.offer_search
import smdp_jax.revenue.policies.control_forms
import smdp_jax.revenue.policies.dlp
import smdp_jax.revenue.policies.dynamic_program
import smdp_jax.revenue.policies.lagrangian
import smdp_jax.revenue.policies.legacy_dp
import smdp_jax.revenue.scenario.demand_curves
import smdp_jax.revenue.simulation.views  # noqa: F401
