"""Exploration that lasts: one action, repeated over a stretch of an episode.

Single random actions cancel out, so a long episode keeps to a narrow band of states. A table then
learns slowly how values change across the band, and never what lies beyond it.
"""

import jax
import jax.numpy as jnp

NO_DETOUR = -1
_CHANCE = 0.8
_LONGEST_SHARE = 0.3


def detour(uniforms: jax.Array, episode_steps: jax.Array, num_actions: int) -> jax.Array:
    """For each step of an episode, the action to force, or `NO_DETOUR`.

    The stretch does not depend on the states, so learning from the other steps alone has no bias.
    """
    # The low bits of a draw are all but independent of the action that its high bits choose.
    whether, how_long, where, which = jnp.resize(uniforms, (4,)) * 4096 % 1
    length = how_long * _LONGEST_SHARE * episode_steps
    end = where * (episode_steps + length)
    steps = jnp.arange(uniforms.shape[0])
    forced = (whether < _CHANCE) & (end - length <= steps) & (steps < end)
    return jnp.where(forced, (which * num_actions).astype(jnp.int32), NO_DETOUR)
