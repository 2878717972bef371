"""Four classic control problems, as plain classes with gymnax's calling convention.

As in gymnax before 1.0, `done` includes the time limit, and `step` resets by itself. The constants
and limits are those of Gymnasium's CartPole-v1, Acrobot-v1, MountainCar-v0 and Pendulum-v1.
"""

from typing import Generic, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp

from smdp_jax.base.types import Flag, Numeric


class State(NamedTuple):
    coordinates: jax.Array
    time: jax.Array


class Params(Protocol):
    """The constants of a problem. Each has its own, but all have a time limit."""

    @property
    def max_steps_in_episode(self) -> int: ...


class Move(NamedTuple):
    coordinates: jax.Array
    reward: Numeric
    terminated: Flag  # whether the episode is truly over, and not just out of time


P = TypeVar("P", bound=Params)
# gymnax's observation, state, reward, done and info.
StepResult = tuple[jax.Array, State, Numeric, jax.Array, dict[str, jax.Array]]


class ControlProblem(Generic[P]):
    """A subclass says where it starts, how it moves, what a step pays and when it is over."""

    num_actions: int
    default_params: P

    def reset_env(self, key: jax.Array, params: P) -> tuple[jax.Array, State]:
        coordinates = self.start(key)
        return self.observation(coordinates), State(coordinates, jnp.int32(0))

    def step_env(self, key: jax.Array, state: State, action: jax.Array, params: P) -> StepResult:
        coordinates, reward, terminated = self.move(state.coordinates, action, params)
        state = State(coordinates, state.time + 1)
        done = terminated | (state.time >= params.max_steps_in_episode)
        return self.observation(coordinates), state, reward, done, {}

    def reset(self, key: jax.Array, params: P) -> tuple[jax.Array, State]:
        return self.reset_env(key, params)

    def step(self, key: jax.Array, state: State, action: jax.Array, params: P) -> StepResult:
        step_key, reset_key = jax.random.split(key)
        observation, state, reward, done, info = self.step_env(step_key, state, action, params)
        observation, state = jax.tree.map(
            lambda reset, stepped: jnp.where(done, reset, stepped),
            self.reset_env(reset_key, params),
            (observation, state),
        )
        return observation, state, reward, done, info

    def observation(self, coordinates: jax.Array) -> jax.Array:
        return coordinates

    def start(self, key: jax.Array) -> jax.Array:
        raise NotImplementedError

    def move(self, coordinates: jax.Array, action: jax.Array, params: P) -> Move:
        raise NotImplementedError


class CartPoleParams(NamedTuple):
    gravity: float = 9.8
    cart_mass: float = 1.0
    pole_mass: float = 0.1
    half_length: float = 0.5
    force: float = 10.0
    max_steps_in_episode: int = 500


class CartPole(ControlProblem[CartPoleParams]):
    """Barto, Sutton and Anderson (1983), without friction. A step pays 1 until the pole falls."""

    num_actions = 2
    default_params = CartPoleParams()

    def start(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, (4,), minval=-0.05, maxval=0.05)

    def move(self, coordinates: jax.Array, action: jax.Array, params: CartPoleParams) -> Move:
        _, speed, angle, spin = coordinates
        sin, cos = jnp.sin(angle), jnp.cos(angle)
        mass, moment = params.cart_mass + params.pole_mass, params.pole_mass * params.half_length
        push = (params.force * (2 * action - 1) + moment * spin**2 * sin) / mass
        inertia = 4 / 3 * params.half_length - moment * cos**2 / mass
        angular_acceleration = (params.gravity * sin - push * cos) / inertia
        derivatives = jnp.stack(
            [speed, push - moment * angular_acceleration * cos / mass, spin, angular_acceleration]
        )
        coordinates = coordinates + 0.02 * derivatives
        fallen = (abs(coordinates[0]) > 2.4) | (abs(coordinates[2]) > jnp.radians(12))
        return Move(coordinates, 1.0, fallen)


class AcrobotParams(NamedTuple):
    gravity: float = 9.8
    max_steps_in_episode: int = 500


class Acrobot(ControlProblem[AcrobotParams]):
    """Sutton (1996). Each step costs 1, but for the one that swings the tip a link above the bar.

    Both links have a mass, a length and a moment of inertia of 1, and are centred halfway along.
    """

    num_actions = 3
    default_params = AcrobotParams()

    def start(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, (4,), minval=-0.1, maxval=0.1)

    def observation(self, coordinates: jax.Array) -> jax.Array:
        angles, spins = coordinates[:2], coordinates[2:]
        return jnp.append(jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1), spins)

    def move(self, coordinates: jax.Array, action: jax.Array, params: AcrobotParams) -> Move:
        def derivatives(point: jax.Array) -> jax.Array:
            upper, lower, upper_spin, lower_spin = point
            inertia, coupling = 3.5 + jnp.cos(lower), 1.25 + jnp.cos(lower) / 2
            lower_pull = params.gravity / 2 * jnp.sin(upper + lower)
            upper_pull = lower_pull + 1.5 * params.gravity * jnp.sin(upper)
            upper_pull -= jnp.sin(lower) * lower_spin * (lower_spin / 2 + upper_spin)
            torque = action - 1 - lower_pull - jnp.sin(lower) * upper_spin**2 / 2
            bending = (torque + upper_pull * coupling / inertia) / (1.25 - coupling**2 / inertia)
            swinging = -(coupling * bending + upper_pull) / inertia
            return jnp.stack([upper_spin, lower_spin, swinging, bending])

        # One Runge-Kutta step of 0.2 seconds.
        first = derivatives(coordinates)
        second = derivatives(coordinates + 0.1 * first)
        third = derivatives(coordinates + 0.1 * second)
        fourth = derivatives(coordinates + 0.2 * third)
        moved = coordinates + 0.2 * (first + 2 * second + 2 * third + fourth) / 6
        angles = (moved[:2] + jnp.pi) % (2 * jnp.pi) - jnp.pi
        fastest = jnp.pi * jnp.array([4, 9])
        raised = -jnp.cos(angles[0]) - jnp.cos(angles.sum()) > 1
        spins = jnp.clip(moved[2:], -fastest, fastest)
        return Move(jnp.append(angles, spins), raised - 1.0, raised)


class MountainCarParams(NamedTuple):
    force: float = 0.001
    gravity: float = 0.0025
    max_steps_in_episode: int = 200


class MountainCar(ControlProblem[MountainCarParams]):
    """Moore (1990), as Sutton and Barto state it. Each step costs 1 until the car is at the top."""

    num_actions = 3
    default_params = MountainCarParams()

    def start(self, key: jax.Array) -> jax.Array:
        return jnp.append(jax.random.uniform(key, minval=-0.6, maxval=-0.4), 0)

    def move(self, coordinates: jax.Array, action: jax.Array, params: MountainCarParams) -> Move:
        position, speed = coordinates
        speed += params.force * (action - 1) - params.gravity * jnp.cos(3 * position)
        speed = jnp.clip(speed, -0.07, 0.07)
        position = jnp.clip(position + speed, -1.2, 0.6)
        speed = jnp.where(position <= -1.2, jnp.maximum(speed, 0), speed)
        return Move(jnp.stack([position, speed]), -1.0, (position >= 0.5) & (speed >= 0))


class Box(NamedTuple):
    low: float
    high: float
    shape: tuple[int, ...]


class PendulumParams(NamedTuple):
    gravity: float = 10.0
    max_steps_in_episode: int = 200


class Pendulum(ControlProblem[PendulumParams]):
    """Swing it up with too weak a torque, and hold it there. The action is continuous."""

    default_params = PendulumParams()

    def action_space(self, params: PendulumParams) -> Box:
        return Box(-2.0, 2.0, (1,))

    def start(self, key: jax.Array) -> jax.Array:
        return jnp.array([jnp.pi, 1]) * jax.random.uniform(key, (2,), minval=-1)

    def observation(self, coordinates: jax.Array) -> jax.Array:
        return jnp.array([jnp.cos(coordinates[0]), jnp.sin(coordinates[0]), coordinates[1]])

    def move(self, coordinates: jax.Array, action: jax.Array, params: PendulumParams) -> Move:
        (angle, spin), torque = coordinates, action[0]
        cost = ((angle + jnp.pi) % (2 * jnp.pi) - jnp.pi) ** 2 + 0.1 * spin**2 + 0.001 * torque**2
        spin = jnp.clip(spin + 0.05 * (1.5 * params.gravity * jnp.sin(angle) + 3 * torque), -8, 8)
        return Move(jnp.stack([angle + 0.05 * spin, spin]), -cost, False)
