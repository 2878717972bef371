import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import smdp_jax as sj
from smdp_jax.gym import FlightEnv


def test_the_adapter_passes_the_checker_and_earns_the_known_revenue():
    flight = sj.load_scenario("gosavi-2007")
    check_env(FlightEnv(flight), skip_render_check=True)
    env, totals = FlightEnv(flight, shaped=True), []
    for seed in range(60):
        env.reset(seed=seed)
        done, total = False, np.zeros(2)
        while not done:
            _, reward, done, _, info = env.step(1)
            total += info["revenue"], reward
        totals.append(total * [1, np.average(flight.net_fare, weights=flight.demand)])
    errors = np.std(totals, axis=0) / np.sqrt(len(totals))
    assert (np.abs(np.mean(totals, axis=0) - 20_240) < 3.5 * errors).all()
    with pytest.raises(sj.RunError, match="reset"):
        env.step(1)
