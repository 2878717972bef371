"""Upper limits on a process's averages, and the prices by which they are met."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import is_traced
from smdp_jax.base.schemas import stored
from smdp_jax.base.types import ArrayLike, Numeric


@stored("Prices", fields="amounts time", kind="prices")
class Prices(NamedTuple):
    """Turns a reward r into the Lagrangian r − Σ λ (amount − limit · time)."""

    amounts: Mapping[str, Numeric]  # λ, by name
    time: Numeric  # Σ λ · limit, which is paid for each unit of time

    def lump_sum(self, info: Mapping[str, ArrayLike] | None) -> Numeric:
        """Return what is added to a lump sum, given what the step counts."""
        return -sum(
            price * jnp.asarray((info or {}).get(name, 0.0)) for name, price in self.amounts.items()
        )

    def rate(self, info_rate: Mapping[str, ArrayLike] | None) -> Numeric:
        """Return what is added to a reward rate, given what accrues during the step."""
        return self.time + self.lump_sum(info_rate)


def read_constraints(constraints: object, names: Collection[str]) -> dict[str, Numeric]:
    """Return the limits by name, once they are checked against the names that a process reports.

    Raises:
        InputError: If a name is not among them, or a limit is not one finite number.
    """
    if not isinstance(constraints, Mapping):
        raise InputError("constraints must be a dict of upper limits, such as {'jobs': 1.5}")
    limits: dict[str, Numeric] = {}
    for name, limit in constraints.items():
        if name not in names:
            known = f"It has {', '.join(map(repr, names))}" if names else "It has none"
            raise InputError(
                f"constraints limits {name!r}, which the process does not report. {known}: name "
                "an amount in info or info_rate"
            )
        is_number = np.isscalar(limit) or getattr(limit, "shape", None) == ()
        if not is_number or isinstance(limit, str) or not (is_traced(limit) or np.isfinite(limit)):
            raise InputError(f"the limit on {name!r} must be one finite number, not {limit!r}")
        limits[name] = limit if is_traced(limit) else float(limit)  # type: ignore[arg-type]
    return limits
