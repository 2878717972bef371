"""TEMP-ALIAS."""

from smdp_jax.learners.presets import DEFAULT_DISCOUNT  # noqa: F401  # TEMP-ALIAS
