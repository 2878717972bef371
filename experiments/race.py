"""Seconds of training until a policy earns $235 a day on gosavi-2007. Evaluation is not timed."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

import smdp_jax as sj
from smdp_jax.airline.learning.features import FeatureView
from smdp_jax.core.policy import Policy, greedy
from smdp_jax.core.pytree import pytree
from smdp_jax.gym import FlightEnv, scaled_features

GOAL = 235


@pytree
class TorchPolicy(Policy):
    """PPO's actor, copied so that it is evaluated on the same requests as ours."""

    view: FeatureView
    layers: Any

    def act(self, observation: Any) -> jax.Array:
        x = scaled_features(self.view.scenario, observation)
        for weights, bias in self.layers[:-1]:
            x = jnp.tanh(weights @ x + bias)
        return greedy(self.layers[-1][0] @ x + self.layers[-1][1], observation.allowed)


def our_policies(flight: sj.Scenario, method: str, seed: int) -> Iterator[tuple[Any, int]]:
    learner, state, flights = getattr(sj, method.replace("-", "_"))(), None, 0
    while True:
        run = sj.train(jax.random.key(seed), flight, learner, flights=160, state=state)
        state, flights = run.state, flights + 160
        yield run.policy, flights


def ppo_policies(flight: sj.Scenario, seed: int) -> Iterator[tuple[Any, int]]:
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    torch.set_num_threads(1)
    yield None, 0  # the import is over
    flights = make_vec_env(lambda: FlightEnv(flight, shaped=True), n_envs=8, seed=seed)
    settings = {"n_steps": 512, "batch_size": 256, "gamma": 1.0, "ent_coef": 0.01}
    model = PPO("MlpPolicy", flights, seed=seed, device="cpu", **settings)
    while True:
        model.learn(16_384, reset_num_timesteps=False)
        linear = [*model.policy.mlp_extractor.policy_net[::2], model.policy.action_net]
        layers = [[part.detach().numpy().copy() for part in (x.weight, x.bias)] for x in linear]
        yield TorchPolicy(FeatureView(flight), layers), model.num_timesteps // 140


def race(method: str, seed: int, limit: float) -> dict[str, float]:
    """Seconds with compiling, the flights used, and the best revenue a day so far."""
    flight = sj.load_scenario("gosavi-2007")
    if method == "PPO":
        policies = ppo_policies(flight, seed)
        next(policies)
    else:
        policies = our_policies(flight, method, seed)
    seconds, best = 0.0, 0.0
    while seconds < limit and best < GOAL:
        start = time.perf_counter()
        policy, flights = next(policies)
        seconds += time.perf_counter() - start
        best = max(best, sj.evaluate(jax.random.key(235), flight, policy, flights=5_000).gain)
    return {"seconds": seconds, "flights": flights, "best": best}
