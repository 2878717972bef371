"""All that can happen next: as a user lists it, in one form, and drawn."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from smdp_jax.base.errors import InputError
from smdp_jax.base.pytrees import pytree, static
from smdp_jax.core.faults import FaultCause, StepCheck
from smdp_jax.core.randomness import sample_index, uniform_pair
from smdp_jax.core.records import Outcome

SUM_TOLERANCE = 1e-4  # far above float32 rounding, even of a pmf that went through logarithms


class Events(NamedTuple):
    """The E things that can follow an action. Give each a `rate`, or else a `probability`.

    An event whose rate or probability is 0 never happens, so the rest of its row may be anything.
    From `time` on, a field is one number or [E].
    """

    state: Any  # a pytree of [E, ...]
    rate: Any = None  # [E]. The step lasts until the first of them, an exponential time
    probability: Any = None  # [E], which sum to 1
    time: Any = None  # with `probability`. By default 1
    reward: Any = 0.0  # paid as the step begins
    reward_rate: Any = 0.0  # earned for each unit of time while it lasts
    done: Any = None  # whether the episode ends
    info: Any = None  # figures by name, whose means `evaluate` gives


@pytree
class Successors:
    """`Events` with every field as [E], and with zeros in those that never happen."""

    state: Any
    weight: Any  # the rates or the probabilities, as given
    probability: Any
    time: Any  # its mean
    reward: Any
    reward_rate: Any
    done: Any  # None if episodes do not end
    info: Any
    exponential: bool = static()

    @staticmethod
    def of(events: Any, state: Any) -> "Successors":
        if not isinstance(events, Events):
            raise InputError(f"events must return sj.Events, not {type(events).__name__}")
        exponential = events.rate is not None
        if exponential == (events.probability is not None) or (
            exponential and events.time is not None
        ):
            raise InputError("Events takes rate, or else probability and perhaps time")
        weight = jnp.asarray(events.rate if exponential else events.probability, float)
        if weight.ndim != 1 or not weight.size:
            raise InputError(f"Events needs a rate or a probability for each event: {weight.shape}")
        total = jnp.where(weight.sum() > 0, weight.sum(), 1)

        def each(name: str, values: Any, dtype: type = float) -> jax.Array:
            values = jnp.asarray(values, dtype)
            if values.shape not in ((), weight.shape):
                raise InputError(
                    f"Events' {name} has shape {values.shape}, not () or {weight.shape}"
                )
            return jnp.where(weight > 0, values, dtype(0))

        def rows(now: Any, following: Any) -> jax.Array:
            following, shape = jnp.asarray(following), (len(weight), *jnp.shape(now))
            if following.shape not in (shape, shape[1:]):
                raise InputError(f"Events' state has shape {following.shape}: it needs {shape}")
            return jnp.broadcast_to(following, shape)

        try:
            following = jax.tree.map(rows, state, events.state)
        except InputError:
            raise
        except ValueError:
            raise InputError(f"Events' state must be a {jax.tree.structure(state)}") from None
        time = 1 / total if exponential else 1.0 if events.time is None else events.time
        return Successors(
            following,
            weight,
            weight / total,
            each("time", time),
            each("reward", events.reward),
            each("reward_rate", events.reward_rate),
            None if events.done is None else each("done", events.done, bool),
            events.info and {name: each(name, x) for name, x in events.info.items()},
            exponential,
        )

    def checks(self) -> list[StepCheck]:
        total = self.weight.sum()
        return [
            StepCheck(FaultCause.RATE, jnp.all((self.weight >= 0) & (self.weight < jnp.inf))),
            StepCheck(FaultCause.NO_EVENT, total > 0),
            StepCheck(FaultCause.SUM, self.exponential | (jnp.abs(total - 1) <= SUM_TOLERANCE)),
            StepCheck(FaultCause.TIME, jnp.all((self.time >= 0) & (self.time < jnp.inf))),
            StepCheck(FaultCause.REWARD, jnp.isfinite(self.reward + self.reward_rate).all()),
        ]

    def draw(self, key: jax.Array) -> tuple[Any, Outcome]:
        which, wait = uniform_pair(key)
        event = sample_index(jax.lax.stop_gradient(self.probability), which)
        one = jax.tree.map(lambda column: column[event], self)
        time = one.time * -jnp.log(wait) if self.exponential else one.time
        outcome = Outcome(one.reward + one.reward_rate * time, time, rate=one.reward_rate)
        chance = jnp.where(one.probability > 0, one.probability, 1)
        outcome = outcome._replace(log_probability=jnp.log(chance), info=one.info)
        return one.state, outcome if one.done is None else outcome._replace(done=one.done)

    def discounting(self, rate: Any) -> tuple[jax.Array, jax.Array]:
        """[E] the means of exp(−γ t) and of (1 − exp(−γ t)) / γ, which at γ = 0 is the time."""
        if self.exponential:
            kept = 1 / (1 + rate * self.time)
            return kept, self.time * kept
        rate = jnp.maximum(rate, 1e-12)
        return jnp.exp(-rate * self.time), -jnp.expm1(-rate * self.time) / rate
