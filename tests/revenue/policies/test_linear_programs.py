"""The one call to the solver, on programs that can be solved by hand."""

import numpy as np
import pytest
from scipy import sparse

import smdp_jax as sj
from smdp_jax.revenue.linear_programs import solve_linear_program

FARES, ONE_LEG = np.array([300.0, 100.0]), sparse.csc_array(np.ones((1, 2)))


@pytest.mark.parametrize("money_unit", [1, 200])
def test_the_bid_price_is_the_fare_that_is_sold_in_part(money_unit):
    solution = solve_linear_program(
        FARES, ONE_LEG, np.array([10.0]), money_unit=money_unit, upper_bounds=np.array([4.0, 20.0])
    )
    assert solution.amounts == pytest.approx([4, 6])
    assert solution.value == pytest.approx(1_800)
    assert solution.duals == pytest.approx([100])


def test_a_program_with_no_solution_is_an_error_that_names_it():
    with pytest.raises(sj.RunError, match="the test's program was not solved"):
        solve_linear_program(
            FARES, ONE_LEG, np.array([-1.0]), money_unit=1, name="the test's program"
        )
