"""A flight or a network as a Gymnasium environment. It needs the `gym` extra."""

from typing import Any, ClassVar

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.errors import RunError
from smdp_jax.core.records import Observation
from smdp_jax.revenue.learning.feature_view import FeatureView
from smdp_jax.revenue.scenario.scenario import Scenario, refuse_segments
from smdp_jax.revenue.simulation.request_stream import RequestStream
from smdp_jax.revenue.simulation.simulator import Simulator, SimulatorState, make_simulator
from smdp_jax.revenue.simulation.views import mean_fare

__all__ = ["FlightEnv"]

_FEATURE_LIMIT = 100.0


class FlightEnv(gymnasium.Env[np.ndarray, Any]):
    """An episode is one departure, a step is one request, and actions are 0 to refuse, 1 to sell.

    An observation holds the neural learner's features, scaled to about 1: the share of the horizon
    left, the pace of demand, and each leg's share of seats free. The request follows: its net fare
    in mean fares, and the seats that it is expected to take on each leg.

    Rewards are the cash that changes hands or, with `shaped`, the neural learner's own signal: the
    net fare at the sale and the bump cost at departure, in mean fares. `info` has the cash as
    "revenue" and the days that passed as "time".
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, scenario: Scenario, *, shaped: bool = False) -> None:
        refuse_segments(scenario, "FlightEnv", "its actions answer requests, and make no offer")
        self._process = make_simulator(scenario, FeatureView(scenario))
        self._money = float(mean_fare(scenario, scenario.net_fare))
        self._shaped = shaped
        self._flight: tuple[SimulatorState, RequestStream, jax.Array] | None = None
        size = 3 + 2 * len(scenario.capacity)
        self.action_space = gymnasium.spaces.Discrete(2)
        self.observation_space = gymnasium.spaces.Box(-_FEATURE_LIMIT, _FEATURE_LIMIT, (size,))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        noise, state = _open(self._process, self.np_random.integers(2**32, size=2, dtype=np.uint32))
        if noise.overflowed:
            raise RunError("this flight had more requests than its arrays hold")
        self._flight = state, noise, jnp.int32(0)
        if noise.count:
            return self.step(0)[0], {}
        # A flight with no request at all still takes one step, which ends it.
        return np.array(scaled_features(self._process.scenario, self._process.observe(state))), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._flight is None:
            raise RunError("no flight is on sale: call reset() first")
        state, noise, i = self._flight
        state, i, packed = _step(self._process, state, noise, i, int(action))
        revenue, credit, time, done, *observation = np.asarray(packed).tolist()
        self._flight = None if done else (state, noise, i)
        reward = credit / self._money if self._shaped else revenue
        info = {"revenue": revenue, "time": time}
        return np.array(observation, np.float32), reward, bool(done), False, info


@jax.jit
def _open(process: Simulator, seed: jax.Array) -> tuple[RequestStream, SimulatorState]:
    noise = process.draw(jax.random.wrap_key_data(seed, impl="threefry2x32"))
    return noise, process.open((), noise)


@jax.jit
def _step(
    process: Simulator, state: SimulatorState, noise: RequestStream, i: jax.Array, action: Any
) -> Any:
    """A forbidden sale counts as a refusal. The figures come back as one array, in one transfer."""
    action = jnp.where(process.observe(state).allowed[1], action, 0)
    state, outcome = process.step(state, action, noise, i)
    figures = jnp.stack([outcome.reward, outcome.signal, outcome.time, outcome.done.astype(float)])
    return (
        state,
        i + 1,
        jnp.concatenate([figures, scaled_features(process.scenario, process.observe(state))]),
    )


def scaled_features(scenario: Scenario, observation: Observation) -> jax.Array:
    """The environment's observation, from the neural learner's."""
    assert observation.preview is not None
    _, credit, after = observation.preview
    scale = jnp.concatenate([jnp.stack([scenario.horizon_days, 1.0]), scenario.capacity])
    fare = credit[1:] / mean_fare(scenario, scenario.net_fare)
    seen = jnp.concatenate([observation.features / scale, fare, (after[0] - after[1])[2:]])
    return jnp.clip(seen, -_FEATURE_LIMIT, _FEATURE_LIMIT).astype(jnp.float32)
