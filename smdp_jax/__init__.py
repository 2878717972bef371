"""Semi-Markov decision processes and airline seat control in JAX."""

import lazy_loader as _lazy

__version__ = "0.1.0"

# The public names are in __init__.pyi. Each loads on first use, so static limits never load JAX.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
