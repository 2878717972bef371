"""Exact answers where a policy does not see all: with clocks, or behind `index` and `features`."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import smdp_jax as sj
from smdp_jax import clocks
from smdp_jax.core.phase_type import fit_phases
from smdp_jax.exact import memoryless_policies
from tests.processes.test_clocks import MIXTURE, one_server, only_action, pollaczek_khinchine


def hidden_phase_events(state, fast):
    """A job is short or long, and nobody sees which."""
    jobs, long = state
    service = jnp.where(long, 0.2, 4.0) * (1 + fast) * (jobs > 0)
    following = jnp.array([[jobs + 1, long], [jobs - 1, 0], [jobs - 1, 1]])
    rates = jnp.array([0.8 * (jobs < 6), 0.9 * service, 0.1 * service])
    return sj.Events(following, rate=rates, reward_rate=-jobs - 2.0 * fast)


def shop(**views):
    start = jnp.zeros(2, int)
    return sj.process(init=lambda key: start, events=hidden_phase_events, num_actions=2, **views)


SKEWED = clocks.hyperexponential([0.9, 0.1], [1, 40])
HIDDEN_SHOP = shop(num_states=7, index=lambda state: state[0], features=lambda x: 1.0 * x[:1])
BEST_OF_THE_COUNT = -1.2274  # by enumeration


@pytest.mark.parametrize(
    ("clock", "most_distance"),
    [
        (MIXTURE, 1e-9),
        (clocks.hyperexponential([0.2, 0.5, 0.3], [1, 7, 3]), 1e-9),
        (clocks.gamma(0.5), 1e-9),
        (clocks.weibull(0.6), 0.01),
        (clocks.lognormal(1.5), 0.01),
    ],
    ids=str,
)
def test_a_fit_has_the_clock_s_moments_and_the_error_that_it_states(clock, most_distance):
    fit = fit_phases(clock)
    generator = np.diag(-fit.rates) + np.diag(fit.advance_rates[:-1], 1)
    means = np.linalg.solve(-generator, np.ones(fit.phases))
    mean_square = 2 * np.linalg.solve(-generator, means)[0]
    assert fit.mean_work_left == pytest.approx(means) and means[0] == pytest.approx(1)
    assert mean_square - 1 == pytest.approx(clock.variation**2, rel=1e-3)
    work = np.geomspace(1e-3, 30, 200)
    cdf = 1 - linalg.expm(generator * work[:, None, None])[:, 0].sum(axis=1)
    assert np.abs(cdf - clock.cdf(work)).max() == pytest.approx(fit.distance, rel=0.03, abs=1e-9)
    assert fit.distance < most_distance and not fit.is_poor


def test_one_server_and_its_gradient():
    def result(speed):
        return sj.evaluate_exact(one_server(clocks.lognormal(1.5), speed, 0.5, 80), only_action)

    exact = result(1.0)
    assert -exact.gain == pytest.approx(pollaczek_khinchine(0.5, 1.5), rel=1e-4)
    assert [fit.phases for fit in exact.clock_fits] == [1, 4] and "off by at most" in repr(exact)
    assert exact.stationary.shape == exact.values.shape == (81,) and np.isnan(exact.variance)
    assert exact.stationary[0] == pytest.approx(0.25)  # half of the arrivals find it empty
    assert jax.tree.map(lambda x: x, exact).clock_fits == exact.clock_fits and len(exact) == 7
    derivative = float(jax.grad(lambda speed: -pollaczek_khinchine(0.5 / speed, 1.5))(1.0))
    assert jax.grad(lambda speed: result(speed).gain)(1.0) == pytest.approx(derivative, rel=1e-3)


def test_a_poor_fit_warns_and_a_variance_penalty_is_refused():
    queue = one_server(clocks.fixed(phases=4), load=0.3, room=20)
    with pytest.warns(sj.InputWarning, match=r"fixed\(phases=4\) as 4 phases: cv 0.5 for 0"):
        assert -sj.solve_exact(queue).gain == pytest.approx(pollaczek_khinchine(0.3, 0.5))
    with pytest.raises(sj.InputError, match="theta cannot be used with clocks"):
        sj.solve_exact(queue, theta=0.1)


def test_a_random_action_is_held_and_a_lump_sum_is_due_at_the_start():
    """Two Erlang clocks race, both restarted at each step, and the first pays if it wins."""

    def events(state, action):
        rates = jnp.array([1.0 + 2 * action, 1.0])
        return sj.Events(state, rates, reward=jnp.array([5.0, 0.0]) - action, restart=True)

    race = sj.process(
        init=lambda key: 0, events=events, clocks=clocks.gamma(0.5**0.5), num_actions=2
    )
    rewards, discounts = [], []
    for action, first in enumerate([2.0, 6.0]):  # the rate of its phases; the other's is 2

        def wins(own, other, discount):
            own, other = (x / (own + other + discount) for x in (own, other))
            return own**2 * (1 + 2 * other)

        rewards.append(5 * wins(first, 2, 0) - action)
        discounts.append(wins(first, 2, 0.3) + wins(2, first, 0.3))
    value = sj.evaluate_exact(race, np.array([[0.5, 0.5]]), discount_rate=0.3).values[0]
    assert value == pytest.approx(np.mean(rewards) / (1 - np.mean(discounts)), rel=1e-5)
    best = sj.solve_exact(race, discount_rate=0.3)
    assert best.values == pytest.approx(max(np.array(rewards) / (1 - np.array(discounts))), 1e-5)


def test_the_best_policy_does_not_see_the_phases():
    problem = sj.problems.admission_control(reward=12, clocks=[clocks.exponential(), SKEWED])
    best = sj.solve_exact(problem.process)
    limits = [(best.states < limit).astype(int) for limit in range(1, 6)]
    gains = [sj.evaluate_exact(problem.process, policy).gain for policy in limits]
    assert best.gain == pytest.approx(max(gains)) and best.upper_bound > best.gain + 0.01
    simulated = sj.evaluate(jax.random.key(0), problem.process, best.policy)
    assert abs(simulated.gain - best.gain) < 4 * simulated.gain_stderr


@pytest.mark.parametrize("discount_rate", [None, 0.02])
@pytest.mark.parametrize("max_trials", [256, 8], ids=["enumerated", "searched"])
def test_no_gain_needs_what_index_and_features_hide(max_trials, discount_rate, monkeypatch):
    monkeypatch.setattr(memoryless_policies, "_MAX_TRIALS", max_trials)
    with pytest.warns(sj.InputWarning, match="index and features hide a part of the state"):
        best = sj.solve_exact(HIDDEN_SHOP, discount_rate)
    counts = best.states[:, 0]
    assert len({*zip(counts, best.policy, strict=True)}) == 7
    if discount_rate is None:
        assert (best.gain, best.upper_bound) == pytest.approx((BEST_OF_THE_COUNT, -1.198), abs=1e-4)
        return
    policies = (np.array([0, *actions])[counts] for actions in itertools.product((0, 1), repeat=6))
    values = [sj.evaluate_exact(HIDDEN_SHOP, policy, 0.02).values[0] for policy in policies]
    assert best.values[0] == pytest.approx(max(values)) and best.upper_bound > max(values)


def test_features_alone_leave_the_optimum_and_warn():
    with pytest.warns(sj.InputWarning, match="acts differently in states that have the same feat"):
        best = sj.solve_exact(shop(features=lambda state: 1.0 * state[:1]))
    assert best.gain == pytest.approx(-1.198, abs=1e-4) and best.upper_bound is None


@pytest.mark.parametrize(
    ("features", "hidden"),
    [
        (lambda state: state[:1], [1]),
        (lambda state: jax.nn.one_hot(state[0], 7), [1]),
        (lambda state: state.sum(), [1]),
        (lambda state: state[1:] ** 2, [5]),
        (lambda state: jnp.log1p(state), []),
        (lambda state: jax.nn.one_hot(2 * state[0] + state[1], 14), []),
    ],
)
def test_a_critic_is_shown_what_features_hide(features, hidden):
    assert shop(features=features).hidden_features(jnp.array([5, 1])).tolist() == hidden
