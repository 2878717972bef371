"""Clocks, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import smdp_jax as sj
from smdp_jax import clocks
from smdp_jax.core.randomness import uniform_pair
from smdp_jax.sweeps.digests import describe_subject

KEY = jax.random.key(0)
MIXTURE = clocks.hyperexponential([0.5, 0.5], [9, 1])


def one_server(clock, speed=1.0, load=0.6, room=10**6):
    def events(jobs, action, speed):
        rates = jnp.array([load, speed * (jobs > 0)])
        return sj.Events(jnp.minimum(jobs + jnp.array([1, -1]), room), rates, reward_rate=-jobs)

    both = [clocks.exponential(), clock]
    return sj.process(init=lambda *_: 0, events=events, clocks=both, num_actions=1, params=speed)


def only_action(state):
    return 0


def pollaczek_khinchine(load, cv):
    return load + load**2 * (1 + cv**2) / (2 * (1 - load))


def assert_gain(result, expected, precision):
    assert abs(result.gain - expected) < 4 * result.gain_stderr < precision * abs(expected)


@pytest.mark.parametrize(
    ("clock", "reference"),
    [
        (clocks.exponential(), stats.expon()),
        (clocks.uniform(2, 10), stats.uniform(1 / 3, 4 / 3)),
        (clocks.gamma(0.5), stats.gamma(4, scale=1 / 4)),
        (clocks.gamma(2), stats.gamma(1 / 4, scale=4)),
        (clocks.weibull((4 / np.pi - 1) ** 0.5), stats.rayleigh(scale=(2 / np.pi) ** 0.5)),
        (clocks.lognormal(3**0.5), stats.lognorm(np.log(4) ** 0.5, scale=1 / 2)),
    ],
    ids=lambda x: repr(x)[:12].strip("<"),
)
def test_a_clock_has_the_distribution_of_its_name(clock, reference):
    tails = np.array([1e-9, 1e-4, 0.1, 0.5, 0.9, 0.99])
    work = reference.isf(tails)
    assert clock.work_exceeded_with(jnp.asarray(tails)) == pytest.approx(work, rel=1e-4)
    assert (reference.mean(), reference.std()) == pytest.approx((1, clock.variation))
    assert clock.cdf(work) == pytest.approx(1 - tails)
    if clock.is_smooth:
        assert clock.log_survival(jnp.asarray(work)) == pytest.approx(np.log(tails), rel=1e-3)


def test_mixtures_and_samples_are_scaled_to_a_mean_of_1():
    draws = uniform_pair(KEY, position=jnp.arange(20_000))
    work = np.asarray(MIXTURE.draw(*draws), float)
    assert (
        stats.kstest(work, lambda x: 1 - (np.exp(-x / 1.8) + np.exp(-x / 0.2)) / 2).pvalue > 0.001
    )
    values, counts = np.unique(clocks.empirical([9, 1, 1, 5]).draw(*draws), return_counts=True)
    assert values.tolist() == [0.25, 1.25, 2.25]
    assert stats.chisquare(counts, [10_000, 5_000, 5_000]).pvalue > 0.001


@pytest.mark.parametrize(("clock", "cv"), [(clocks.fixed(), 0), (clocks.lognormal(0.8), 0.8)])
def test_one_server(clock, cv):
    result = sj.evaluate(KEY, one_server(clock), only_action, steps=1_000_000)
    assert_gain(result, -pollaczek_khinchine(0.6, cv), precision=0.04)


def test_priorities_with_interrupted_work():
    """The mean times in a preemptive-resume queue, as in Kleinrock's second volume."""
    arrivals, means, cvs = np.array([0.6, 0.2]), np.array([0.5, 2.0]), np.array([1.5, 0.0])

    def events(jobs, served):
        services = (jobs > 0) * (jnp.arange(2) == served) / means
        moves = np.vstack([np.eye(2, dtype=int), -np.eye(2, dtype=int)])
        return sj.Events(jobs + moves, jnp.append(arrivals, services), reward_rate=-jobs.sum())

    each = [clocks.exponential()] * 2 + [clocks.gamma(1.5), clocks.fixed()]
    queue = sj.process(
        init=lambda key: jnp.zeros(2, int), events=events, clocks=each, num_actions=2
    )
    loads, residuals = np.cumsum([arrivals * means, arrivals * means**2 * (1 + cvs**2) / 2], axis=1)
    times = (means + residuals / (1 - loads)) / (1 - np.append(0, loads[0]))
    result = sj.evaluate(KEY, queue, lambda jobs: jnp.int32(jobs[0] == 0), steps=2_000_000)
    assert_gain(result, -arrivals @ times, precision=0.03)


def test_age_replacement():
    life = stats.rayleigh(scale=10 * (2 / np.pi) ** 0.5)
    problem = sj.problems.maintenance(lifetime=clocks.weibull(life.std() / 10))

    def cost_rate(age):
        cycle = integrate.quad(life.sf, 0, age)[0] + life.cdf(age)
        return (10 * life.cdf(age) + 2 * life.sf(age)) / cycle

    least = min(map(cost_rate, range(1, 31)))
    assert problem.best_known == pytest.approx(-least, rel=1e-6)
    assert_gain(sj.evaluate(KEY, problem.process, problem.baselines["best age"]), -least, 0.015)


def test_two_policies_meet_the_same_jobs():
    """In whatever order a server takes its jobs, it finishes the last at the same time."""

    def events(jobs, served):
        left = jobs - np.eye(2, dtype=int)
        rates = jnp.array([1.0, 3.0]) * (jnp.arange(2) == served)
        # A clock that has not run yet loses nothing, and so keeps its job.
        return sj.Events(left, rates, done=left.sum(axis=1) == 0, restart=jnp.arange(2) != served)

    backlog = sj.process(
        init=lambda key: jnp.array([4, 6]),
        events=events,
        clocks=MIXTURE,
        num_actions=2,
        allowed=lambda jobs: jobs > 0,
    )
    first, second = (
        sj.evaluate(KEY, backlog, order, episodes=20, steps=10).times
        for order in (jnp.argmax, lambda jobs: jnp.int32(jobs[0] == 0))
    )
    assert first == pytest.approx(np.asarray(second), rel=1e-5) and first.std() > 1


@pytest.mark.optimised
def test_a_simulated_gradient_in_a_rate_is_right():
    def simulated(speed):
        queue = one_server(clocks.gamma(0.5), speed, room=6)
        return sj.evaluate(KEY, queue, only_action, steps=1_000_000).gain

    def exact(speed):
        return sj.evaluate_exact(one_server(clocks.gamma(0.5), speed, room=6), only_action).gain

    # Its standard error is 1.5%. A trace that shrinks at once is 8% too low.
    assert jax.jacfwd(simulated)(1.0) == pytest.approx((exact(1.01) - exact(0.99)) / 0.02, rel=0.05)


def test_a_gradient_that_would_be_wrong_is_refused():
    def evaluated(speed):
        return sj.evaluate(KEY, one_server(clocks.fixed(), speed), only_action, steps=1).gain

    def trained(speed):
        run = sj.train(KEY, one_server(MIXTURE, speed), sj.neural_ac(hidden=[2]), steps=1)
        return run.curve.gain[0]

    with pytest.raises(sj.InputError, match=r"rates would be wrong.* fixed\(\) has no smooth"):
        jax.eval_shape(jax.grad(evaluated), 1.0)
    with pytest.raises(sj.InputError, match=r"rates would be wrong.* only one step back"):
        jax.eval_shape(jax.grad(trained), 1.0)


def test_a_table_learns_with_clocks_and_its_file_acts_on_the_state_alone(tmp_path):
    problem = sj.problems.admission_control(reward=4, clocks=[clocks.exponential(), MIXTURE])
    queue = problem.process
    sj.save_policy(tmp_path / "a.policy", sj.train(KEY, queue, sj.sm_ac2(), steps=200_000))
    policy, best = sj.load_policy(tmp_path / "a.policy", queue), sj.solve_exact(queue)
    assert sj.evaluate_exact(queue, policy).gain == pytest.approx(best.gain, rel=0.03)
    assert (int(policy(0)), int(policy(3))) == (1, 0)


def test_a_sweep_tells_clocks_apart():
    each = clocks.gamma(0.5), clocks.gamma(0.6), clocks.weibull(0.5), clocks.gamma(0.5, phases=9)
    each += clocks.empirical([1, 2]), clocks.empirical([1, 3]), clocks.gamma(0.5)
    digests = [describe_subject(one_server(clock), sj.hdp())["process"] for clock in each]
    assert len(set(digests)) == 6 and digests[0] == digests[-1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: clocks.gamma(-1), "cv must be a finite number, 0 or more, not -1"),
        (lambda: clocks.lognormal(0), r"cv must be from 0.001 to 20, not 0: .* use fixed\(\)"),
        (lambda: clocks.weibull(np.nan), "cv must be a finite number"),
        (lambda: clocks.weibull([1, 2]), "cv must be one number"),
        (lambda: clocks.gamma("wide"), "cv must be numeric"),
        (lambda: jax.grad(clocks.gamma)(1.0), "cv cannot be traced"),
        (lambda: clocks.uniform(3, 2), "low below high"),
        (lambda: clocks.uniform(-1, 2), "low must be a finite number, 0 or more"),
        (lambda: clocks.fixed(phases=0), "phases must be a whole number"),
        (lambda: clocks.hyperexponential([0.5, 0.4], [1, 2]), "sum to 1, not 0.9"),
        (lambda: clocks.hyperexponential([1], [1, 2]), "a probability for each mean, not 1 for 2"),
        (lambda: clocks.hyperexponential([0.5, 0.5], [1, 0]), "entry 1 of a clock's means"),
        (lambda: clocks.empirical([]), "at least one"),
        (lambda: clocks.empirical([0, 0]), "all 0"),
        (lambda: clocks.empirical([1, 2, np.nan]), "entry 2 of a clock's samples"),
        (lambda: one_server(clocks.fixed), r"call it, as in fixed\("),
        (lambda: sj.process(init=int, step=int, num_actions=1, clocks=MIXTURE), "need events"),
    ],
)
def test_an_impossible_clock_is_named(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("fields", "count", "message"),
    [
        ({"rate": [1.0, 1.0]}, 3, "3 clocks for 2 events"),
        ({"rate": [1.0, 1.0]}, 0, "0 clocks for 2 events"),
        ({"probability": [0.5, 0.5]}, 2, "a rate in place of a probability"),
        ({"rate": [1.0, 1.0], "restart": [True] * 3}, 2, r"restart has shape \(3,\)"),
    ],
)
def test_clocks_that_do_not_fit_the_events_are_refused(fields, count, message):
    model = sj.process(
        init=lambda key: 0,
        events=lambda state, action: sj.Events(state, **fields),
        clocks=[MIXTURE] * count,
        num_actions=1,
    )
    with pytest.raises(sj.InputError, match=message):
        sj.evaluate(KEY, model, only_action)
    with pytest.raises(sj.InputError, match=message):
        sj.solve_exact(model)


@pytest.mark.parametrize(("speed", "message"), [(-1.0, "is negative"), (0.0, "nothing can happen")])
def test_a_faulty_rate_is_named(speed, message):
    model = sj.process(
        init=lambda *_: 7,
        events=lambda state, action, speed: sj.Events(state, rate=speed * jnp.ones(2)),
        clocks=MIXTURE,
        num_actions=1,
        params=speed,
    )
    with pytest.raises(sj.RunError, match=f"(?=.*state 7).*{message}"):
        sj.evaluate(KEY, model, only_action, steps=1)
