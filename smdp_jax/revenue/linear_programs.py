"""The one call to a linear-programming solver, which is SciPy's HiGHS.

Every linear program in revenue management here has the form

    maximise  revenues · x   subject to   usage x ≤ capacity,   0 ≤ x ≤ upper_bounds.

The dual value of a row of `capacity` is what one more unit of it would earn: its bid price. This
module does not load JAX.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.base.host_types import FloatArray

if TYPE_CHECKING:
    from scipy import sparse


class LinearSolution(NamedTuple):
    """The optimum of a linear program."""

    value: float  # money
    amounts: FloatArray  # [variables]
    duals: FloatArray  # [constraints], money a unit. Rounding can leave one just under 0.


def solve_linear_program(
    revenues: FloatArray,
    usage: "sparse.sparray",
    capacity: FloatArray,
    *,
    money_unit: float,
    upper_bounds: FloatArray | None = None,
    method: Literal["highs", "highs-ds"] = "highs",
    options: Mapping[str, bool | float] | None = None,
    name: str = "the linear program",
) -> LinearSolution:
    """Maximise revenue within the capacities.

    Args:
        revenues: [variables] money for one unit of each variable. A cost is negative.
        usage: [constraints, variables] what one unit of each variable takes of each capacity.
        capacity: [constraints].
        money_unit: A typical revenue. The solver's tolerances are absolute, so it is given money
            in this unit, and the answer does not depend on the currency.
        upper_bounds: [variables], which may be infinite. By default there are none.
        method: "highs-ds" is the dual simplex method, and "highs" lets the solver choose.
        options: Passed on to `scipy.optimize.linprog`.
        name: What an error calls the program.

    Returns:
        The optimal value, variables and duals, in the caller's own money.

    Raises:
        RunError: If the solver finds no optimum.
    """
    from scipy import optimize  # slow to import

    if upper_bounds is None:
        upper_bounds = np.full(len(revenues), np.inf)
    result = optimize.linprog(
        -revenues / money_unit,
        A_ub=usage,
        b_ub=capacity,
        bounds=np.column_stack([np.zeros(len(revenues)), upper_bounds]),
        method=method,
        options=dict(options or {}),
    )
    if not result.success:
        raise RunError(f"{name} was not solved: {result.message}")
    return LinearSolution(
        value=-money_unit * result.fun,
        amounts=result.x,
        duals=-money_unit * result.ineqlin.marginals,
    )
