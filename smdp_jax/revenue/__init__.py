"""Revenue management for airlines and hotels, built on the library.

There are two ways in:

- From a model of one typical departure, a `Scenario`. `load_scenario` or `fit_scenario` gives one,
  `plan` and `compare` find its policies, and `upper_bound` says what is possible.
- From an export of bookings. `forecast`, `controls` and `quote` plan each open date, and `backtest`
  and `accuracy` measure how that would have done in the past.

Example:
    >>> from smdp_jax import revenue
    >>> flight = revenue.load_scenario("gosavi-2007")
    >>> isinstance(flight, revenue.Scenario)
    True
"""

import lazy_loader as _lazy

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
