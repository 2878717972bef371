"""Training under constraints, against the exact optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from experiments.library.constraints import admission, random_model
from smdp_jax.core.constraints import Prices
from smdp_jax.processes.phase_process import PhaseProcess
from smdp_jax.training.lagrangian import Multipliers, _adjust
from smdp_jax.training.mixtures import Limits, Measurement

KEY = jax.random.key(0)


@pytest.mark.optimised
def test_a_table_comes_near_the_optimum_and_its_mixture_is_stored(tmp_path):
    queue, limits = admission(), {"jobs": 1.5}
    best = sj.solve_exact(queue, constraints=limits)
    run = sj.train(KEY, queue, sj.sm_disc(), steps=2_000_000, constraints=limits)
    sj.save_policy(tmp_path / "run.policy", run)
    exact = sj.evaluate_exact(queue, sj.load_policy(tmp_path / "run.policy", queue))
    assert exact.gain == pytest.approx(best.gain, rel=0.02)
    assert [exact.averages["jobs"], run.averages["jobs"]] == pytest.approx([1.5, 1.5], rel=0.03)
    assert float(run.multipliers["jobs"]) == pytest.approx(best.multipliers["jobs"], rel=0.3)

    with pytest.warns(RuntimeWarning, match="has 'jobs' at 0 for a limit of -1"):
        sj.train(
            KEY, queue, sj.sm_disc(), steps=2_000_000, constraints={"jobs": -1}, state=run.state
        )


def test_a_multiplier_settles_though_its_learner_lags():
    """The learner's policy drifts towards one side of the limit while λ is under 3, and back."""
    limits, leaning, history = Limits(("jobs",), np.ones(1)), -1.0, []
    multipliers = Multipliers(*np.zeros((len(Multipliers._fields), 1)))
    for _ in range(48):
        jobs = np.array([2.0 if leaning < 0 else 0.5])
        multipliers = _adjust(multipliers, Measurement(1.0, 1.0, jobs, 0 * jobs, 1.0), limits)
        history.append(float(multipliers.values[0]))
        leaning = np.clip(leaning + 0.3 * np.log(history[-1] / 3), -1, 1)
    assert history[-16:] == pytest.approx([3] * 16, rel=0.25)


def test_an_actor_that_is_sure_keeps_a_gradient_under_changing_rewards():
    def network(logits):
        return (lambda key, inputs, outputs: logits[:outputs]), (lambda weights, x: weights)

    def gradient(learner):
        state = learner.init(KEY, queue)
        rule, inner = learner.rule(state.traits), state.inner

        def bonus(weights):
            return rule._log_probability_and_bonus(inner, weights, seen, jnp.int32(0))[1]

        return abs(jax.tree.leaves(jax.grad(bonus)(inner.weights).actor)[0]).max()

    queue, sure = admission(), sj.neural_ac(network=network(jnp.array([40.0, -40.0])))
    seen = queue.observe(jnp.int32(2))
    assert gradient(sure) < 1e-6 and gradient(sure.for_changing_rewards()) > 1


def test_every_kind_of_process_charges_the_same_prices():
    prices, key = Prices({"wear": 40.0, "heat": 3.0}, time=7.0), jax.random.key(1)
    named = {"info": {"wear": 0.5}, "info_rate": {"heat": 2.0}}

    def events(state, action):
        return sj.Events(state, rate=[0.5], reward=1.0, reward_rate=2.0, **named)

    def step(key, state, action):
        return state, sj.Outcome(1.0 + 2.0 * 2.0, 2.0, rate=2.0, **named)

    clocked = sj.process(
        init=lambda key: 0, events=events, clocks=sj.clocks.gamma(1), num_actions=1
    )
    for model in (
        sj.finite_smdp([[[1.0]]], 1, 2, reward_rate=2, **named),
        sj.process(init=lambda key: 0, step=step, num_actions=1),
        clocked,
        PhaseProcess.of(clocked),
    ):

        @jax.jit
        def first_step(model):
            return model.step(model.initial(key), np.int32(0), model.draw(key), 0)[1]

        outcome = first_step(model.with_prices(prices))
        assert float(outcome.reward) == pytest.approx(
            1 - 20 + (2 - 6 + 7) * float(outcome.time), 1e-5
        )


def test_limits_may_be_traced_and_a_finite_model_gets_probabilities():
    model = random_model()

    def train(limit):
        return sj.train(KEY, model, sj.sm_ac2(), steps=20_000, constraints={"wear": limit})

    runs = jax.eval_shape(jax.vmap(train), np.array([0.02, 0.03]))
    assert runs._policy.shape == (2, 8, 3) and runs.multipliers["wear"].shape == (2,)


def test_a_flight_prices_its_denied_boardings():
    flight = sj.load_scenario("gosavi-2007")
    simulator = flight.process_for_learner(sj.sm_dcac()).with_prices(Prices({"denied": 50.0}, 0))
    assert simulator.scenario.bump_cost == simulator.view.scenario.bump_cost == 450
    result = sj.evaluate(KEY, flight, sj.plan(flight, "accept-all"), flights=200)
    assert result.averages["denied"] == pytest.approx(result.statistics["denied"].mean())
    with pytest.raises(sj.InputError, match="It has 'denied'"):
        sj.train(KEY, flight, sj.sm_dcac(), constraints={"bumped": 1})
