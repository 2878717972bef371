"""Semi-Markov decision processes in JAX, and revenue management built on them.

The library takes any process: describe one with `process` or `finite_smdp`, and then `train`,
`evaluate`, `solve_exact` or `sweep` it. Seat and room control for airlines and hotels is in
`smdp_jax.revenue`, whose names are offered here too.
"""

import lazy_loader as _lazy

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that a program pays only
# for what it uses: static booking limits never load JAX, and the library never loads `revenue`.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
