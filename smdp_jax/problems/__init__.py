"""Benchmark problems, each with its usual baselines and the best result that is known.

Every function returns a `Problem`. The modules use only the library's public functions, so they
also serve as examples of how to write a process.
"""

from smdp_jax.problems.bin_filling import bin_packing
from smdp_jax.problems.inventories import lost_sales
from smdp_jax.problems.perishable_products import perishables
from smdp_jax.problems.preventive_maintenance import maintenance
from smdp_jax.problems.problem import Problem
from smdp_jax.problems.queueing_networks import criss_cross, reentrant
from smdp_jax.problems.small_queues import admission_control, n_model
from smdp_jax.problems.ticket_pricing import pricing
from smdp_jax.problems.two_states import two_state_mdp, two_state_smdp

__all__ = [
    "Problem",
    "admission_control",
    "bin_packing",
    "criss_cross",
    "lost_sales",
    "maintenance",
    "n_model",
    "perishables",
    "pricing",
    "reentrant",
    "two_state_mdp",
    "two_state_smdp",
]
