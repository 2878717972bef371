"""A sample of the programs that `experiments.library.generated_loops` runs by the thousand."""

import pytest

from experiments.library.generated_loops import compare, generate_program


@pytest.mark.parametrize("seed", range(1, 11))
def test_a_generated_program_gives_what_lax_scan_gives(seed):
    assert compare(generate_program(seed)) == "same"
