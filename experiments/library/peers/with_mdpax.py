"""Solve the perishables with mdpax, and print the gain.

The arguments are the life, the two mean demands and the two largest orders. The tolerance is the
loosest that settles the published digits.
"""

import sys

from mdpax.problems.perishable_inventory.hendrix_two_product import HendrixTwoProductPerishable
from mdpax.solvers.relative_value_iteration import RelativeValueIteration

life, demand_a, demand_b, order_a, order_b = map(int, sys.argv[1:])
problem = HendrixTwoProductPerishable(
    max_useful_life=life,
    demand_poisson_mean_a=float(demand_a),
    demand_poisson_mean_b=float(demand_b),
    max_order_quantity_a=order_a,
    max_order_quantity_b=order_b,
)
print(float(RelativeValueIteration(problem=problem, epsilon=1e-4, verbose=0).solve().info.gain))
