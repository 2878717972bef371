"""The learners by their published names.

Each is a choice of values for a rule in `tabular/` or `neural/`, so no rule branches on a name.
A preset's module has its public function, its typed settings with their defaults, and the few
lines that compose the rule.
"""

from smdp_jax.learners.presets.hdp_preset import hdp
from smdp_jax.learners.presets.neural_presets import neural_ac
from smdp_jax.learners.presets.tabular_presets import DEFAULT_DISCOUNT, sm_ac2, sm_dcac, sm_disc
from smdp_jax.learners.recipes import PRESETS

__all__ = ["DEFAULT_DISCOUNT", "PRESETS", "hdp", "neural_ac", "sm_ac2", "sm_dcac", "sm_disc"]
