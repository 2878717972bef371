"""The exact solvers, `hdp`, `neural_ac` and gradients on processes of events.

    python -m experiments.library.events [SECTION ...]

It prints the tables of docs/benchmarks/queues.md. Cells give the median seed, and the worst.
"""

import functools
import itertools
import resource
import time
import warnings
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.library.control_problems import Pendulum
from experiments.markdown import print_table, run_sections
from smdp_jax.base.types import Array, Numeric, PRNGKey, PyTree, SomeArray
from smdp_jax.core.lookahead import LookaheadPolicy
from smdp_jax.problems import Problem

SEEDS = 5
CHAINS = 128  # independent simulations of a policy
EVALUATION_SEED = 1_000  # which no training uses
PRICING_OPTIMUM = 7.2982  # the best mean revenue of `problems.pricing`, in continuous time
QUEUE_STATES = 20
# The mean number of jobs under Dai and Gluzman's PPO, and under later published learners.
PUBLISHED_LEARNERS = {
    "IL": ("0.671", ""),
    "BL": ("0.844", ""),
    "IM": ("2.084", ""),
    "BM": ("2.833", ""),
    "IH": ("10.014", ""),
    "BH": ("16.513", "15.2 ± 0.4 and 15.4 ± 0.1"),
}
NETWORK_HEADER = (
    "Problem",
    "Optimal cost",
    "Dai and Gluzman's PPO",
    "Later published learners",
    "Cost of `hdp`",
    "Standard error",
    "By `evaluate`",
    "CPU seconds",
)


def median_and_worst(
    values: Sequence[Numeric], digits: int = 3, worst: Callable[[np.ndarray], float] = np.max
) -> str:
    array = np.array(values)
    return f"{np.median(array):.{digits}f} ({worst(array):.{digits}f})"


def train_seeds(process: sj.Process, learner: sj.Learner) -> tuple[list[PyTree], str]:
    """Each seed's policy, and the CPU seconds of the first with its compiling and of the last."""
    policies, times = [], [time.process_time()]
    for seed in range(SEEDS):
        policies.append(sj.train(jax.random.key(seed), process, learner).policy)
        times.append(time.process_time())
    return policies, f"{times[1] - times[0]:.0f}, {times[-1] - times[-2]:.0f}"


@functools.partial(jax.jit, static_argnums=1)
def mean_cost(policy: LookaheadPolicy, steps: int) -> tuple[Array, Array]:
    """Estimate a policy's long-run cost rate, and the standard error of the estimate.

    It sums expected TD errors in place of rewards. They add the critic's expected change, a control
    variate whose long-run mean is 0. The first third of each chain is a warm-up.
    """
    process = policy.process

    def step(state: PyTree, key: PRNGKey) -> tuple[PyTree, tuple[Array, Array]]:
        observation = process.observe(state)
        action = policy.act(observation)
        backup = policy.backup(observation, action)
        return process.successors(state, action).draw(key)[0], (backup.td_error, backup.time)

    def chain(key: PRNGKey) -> list[Array]:
        _, by_step = jax.lax.scan(step, process.initial(key), jax.random.split(key, steps))
        return [column[steps // 3 :].sum() for column in by_step]

    rewards, times = jax.vmap(chain)(jax.random.split(jax.random.key(EVALUATION_SEED), CHAINS))
    gain = rewards.sum() / times.sum()
    return -gain, (rewards - gain * times).std() / times.mean() / CHAINS**0.5


def hdp_row(process: sj.Process, steps: int) -> tuple[str, ...]:
    policies, seconds = train_seeds(process, sj.hdp())
    costs, errors = np.array([mean_cost(policy, steps) for policy in policies]).T
    plain = sj.evaluate(jax.random.key(EVALUATION_SEED), process, policies[0], steps=CHAINS * steps)
    plain_cost = f"{-plain.gain:.3f} ± {plain.gain_stderr:.3f}"
    return median_and_worst(list(costs)), f"{errors.max():.3f}", plain_cost, seconds


def exact() -> None:
    """The optimal costs from `solve_exact`, beside the published ones."""

    def row(name: str, problem: Problem) -> tuple[str, ...]:
        started, best = time.perf_counter(), sj.solve_exact(problem.process)
        took, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF)
        cells = f"{len(best.policy):,}", f"{-best.gain:.4f}", f"{-(problem.best_known or 0):g}"
        return name, *cells, f"{took:.0f}", f"{peak.ru_maxrss / 1e6:.1f}"

    def rows() -> Iterator[tuple[str, ...]]:
        for load, room in (("IL", 14), ("BL", 14), ("IM", 22), ("BM", 22), ("BM", 46)):
            name = f"Criss-cross {load}, at most {room} jobs per class"
            yield row(name, sj.problems.criss_cross(load, room=room))
        for penalty, lead in itertools.product((4, 9), (2, 3, 4)):
            name = f"Lost sales, penalty {penalty}, lead time {lead}"
            yield row(name, sj.problems.lost_sales(penalty, lead))
        yield row("N-model, at most 400 jobs per class", sj.problems.n_model(room=400))

    print_table(("Problem", "States", "Cost", "Published", "Seconds", "GB so far"), rows())


def criss_cross() -> None:
    """`hdp` on the criss-cross network, at each load."""

    def row(load: str) -> tuple[str, ...]:
        problem = sj.problems.criss_cross(load)
        optimum = f"{-(problem.best_known or 0):.3f}"
        ours = hdp_row(problem.process, 24_000 if "H" in load else 2_000)
        return f"Criss-cross {load}", optimum, *PUBLISHED_LEARNERS[load], *ours

    print_table(NETWORK_HEADER, map(row, reversed(PUBLISHED_LEARNERS)))


def other_problems() -> None:
    """`hdp` on the rest of `sj.problems` that it takes, beside each one's best baseline."""

    def row(name: str, problem: Problem, solvable: sj.Process | None) -> tuple[str, ...]:
        def gain(policy: PyTree) -> tuple[float, float]:
            if solvable:
                return float(sj.evaluate_exact(solvable, policy).gain), 0.0
            result = sj.evaluate(jax.random.key(EVALUATION_SEED), problem.process, policy)
            return float(result.gain), float(result.gain_stderr)

        started = time.process_time()
        policy = sj.train(jax.random.key(1), problem.process, sj.hdp()).policy
        seconds = time.process_time() - started
        gains = max(map(gain, problem.baselines.values())), gain(policy)
        cells = (f"{x:.3f}" + (f" ± {error:.3f}" if error else "") for x, error in gains)
        return name, f"{problem.best_known:.3f}", *cells, f"{seconds:.0f}"

    inventory, admission = sj.problems.lost_sales(9, 3), sj.problems.admission_control()
    cases = (
        ("Lost sales, penalty 9, lead time 3", inventory, inventory.process),
        ("Admission control", admission, admission.process),
        ("N-model", sj.problems.n_model(), sj.problems.n_model(room=400).process),
        ("Maintenance", sj.problems.maintenance(), None),
        ("Perishables", sj.problems.perishables(), None),
    )
    header = "Problem", "Optimal gain", "Best baseline", "`hdp`", "CPU seconds"
    print_table(header, itertools.starmap(row, cases))


def clocks() -> None:
    """What the fit of phases does to the gain of the best policy, beside the true clocks."""

    def row(name: str, process: sj.Process) -> tuple[str, ...]:
        with warnings.catch_warnings(action="ignore", category=sj.InputWarning):  # of poor fits
            best = sj.solve_exact(process)
        true = sj.evaluate(jax.random.key(EVALUATION_SEED), process, best.policy, steps=32_000_000)
        worst = max(best.clock_fits, key=lambda fit: fit.distance)
        return (
            name,
            f"{worst.phases}, {worst.distance:.3f}",
            f"{best.gain:.4f}",
            f"{true.gain:.4f} ± {true.gain_stderr:.4f}",
            f"{100 * abs(best.gain / true.gain - 1):.2f}%",
        )

    c = sj.clocks
    services = c.lognormal(1.5), c.weibull(0.5), c.uniform(0, 1), c.fixed(), c.fixed(phases=100)
    cases = {
        f"Admission, `{clock}`": sj.problems.admission_control(clocks=[c.exponential(), clock])
        for clock in services
    } | {"Maintenance": sj.problems.maintenance()}
    header = "Problem", "Worst fit: phases, distance", "Gain with phases", "Simulated", "Error"
    print_table(header, (row(name, problem.process) for name, problem in cases.items()))


def ppo() -> None:
    """`neural_ac` on the criss-cross network under heavy load."""
    process = sj.problems.criss_cross("BH").process
    policies, seconds = train_seeds(process, sj.neural_ac())
    evaluations = [
        sj.evaluate(jax.random.key(EVALUATION_SEED), process, policy, steps=20_000_000)
        for policy in policies
    ]
    row = (
        median_and_worst([-x.gain for x in evaluations], 2),
        f"{evaluations[0].gain_stderr:.2f}",
        seconds,
    )
    print_table(("`neural_ac`", "s.e.", "CPU seconds"), [row])


def _pricing_share(policy: Callable[[SomeArray], Array]) -> float:
    """A pricing policy's exact revenue in percent of the optimum, by backward induction."""
    states = np.indices((6, 201)).reshape(2, -1).T  # of seats and periods left
    prices = np.asarray(jax.vmap(policy)(states)).reshape(6, 201)
    values = np.zeros(6)  # by seats
    for price in prices.T[1:, 1:]:
        values[1:] += 10 * np.exp(1 - price) / 200 * (price - np.diff(values))
    return 100 * values[5] / PRICING_OPTIMUM


def continuous() -> None:
    """Continuous actions: pricing, written by its events and by a step, and the pendulum."""

    def sell(key: PRNGKey, state: Array, price: Array) -> tuple[Array, Array, float, Array]:
        sold = jax.random.bernoulli(key, 10 * jnp.exp(1 - price) / 200)
        state = state - jnp.array([sold, 1])
        return state, price * sold, 1 / 200, (state == 0).any()

    def rows() -> Iterator[tuple[str, ...]]:
        by_step = sj.process(init=lambda key: jnp.array([5, 200]), step=sell, action_bounds=(0, 6))
        by_events = sj.problems.pricing(periods=200).process
        for name, process in (("events", by_events), ("a simulator", by_step)):
            policies, seconds = train_seeds(process, sj.neural_ac())
            shares = [_pricing_share(policy) for policy in policies]
            yield f"Pricing, written as {name}", median_and_worst(shares, 1, np.min), seconds
        pendulum, key = sj.from_gymnax(Pendulum()), jax.random.key(EVALUATION_SEED)
        policies, seconds = train_seeds(pendulum, sj.neural_ac())
        returns = [sj.evaluate(key, pendulum, policy, episodes=1_000).mean for policy in policies]
        yield "Pendulum", median_and_worst(returns, 0, np.min), seconds

    print_table(("Problem", "`neural_ac`", "CPU seconds"), rows())


def _queue_events(jobs: Array, action: Array, params: tuple[Numeric, Numeric]) -> sj.Events:
    service_rate, cost = params
    rates = jnp.array([0.6 * (jobs < QUEUE_STATES - 1), service_rate * (jobs > 0)])
    return sj.Events(jobs + jnp.array([1, -1]), rates, reward_rate=-jobs - cost * service_rate)


def _sale_events(state: Array, action: Array, price: Array) -> sj.Events:
    probabilities = jnp.array([jnp.exp(-price), -jnp.expm1(-price)])
    return sj.Events(state, probability=probabilities, reward=price * jnp.array([1, 0]))


def _simulated_gain(events: Callable[..., sj.Events], params: PyTree, key: PRNGKey) -> SomeArray:
    process = sj.process(init=lambda key, _: 0, events=events, num_actions=1, params=params)
    return sj.evaluate(key, process, lambda state: 0).gain


def _queue_gain(service_rate: Numeric, key: PRNGKey, cost: Numeric = 0.0) -> SomeArray:
    return _simulated_gain(_queue_events, (service_rate, cost), key)


def _empty_queue_value(learner: sj.Learner, service_rate: Numeric, key: PRNGKey) -> Array:
    queue = sj.process(
        init=lambda *_: 0,
        events=_queue_events,
        num_actions=1,
        num_states=QUEUE_STATES,
        params=(service_rate, 0.0),
    )
    critic = sj.train(key, queue, learner, steps=500_000).critic
    return critic(jnp.zeros(1)) if callable(critic) else critic[0]


def gradients() -> None:
    """Gradients through `evaluate` and `train` against the exact ones, and an ascent on them."""
    # The name, the function, the point, and the exact derivative there.
    cases: list[tuple[str, Callable[..., SomeArray], float, float]] = [
        ("gain", _queue_gain, 1.0, 3.735),
        ("revenue", functools.partial(_simulated_gain, _sale_events), 2.0, -np.exp(-2)),
    ]
    for make in (sj.sm_dcac, sj.hdp, sj.neural_ac):
        cases.append((make.__name__, functools.partial(_empty_queue_value, make(0.1)), 1.0, 14.285))

    def rows() -> Iterator[tuple[str, ...]]:
        keys = [jax.random.key(seed) for seed in range(SEEDS)]
        for name, function, point, expected in cases:
            derivative = jax.jit(jax.jacfwd(function))
            gaps = [100 * abs(derivative(point, key) / expected - 1) for key in keys]
            yield name, median_and_worst(gaps, 1)
        derivative, gaps = jax.jit(jax.jacfwd(_queue_gain)), []
        for key in keys:  # At a cost of 2 for each unit of the rate, the best is 0.6 + √0.3.
            service_rate = 1.5
            for step_key in jax.random.split(key, 12):
                service_rate += 0.12 * float(derivative(service_rate, step_key, 2.0))
            gaps.append(100 * abs(service_rate / (0.6 + 0.3**0.5) - 1))
        yield "the best rate", median_and_worst(gaps, 1)

    print_table(("Gradient", "Relative error, %"), rows())


if __name__ == "__main__":
    run_sections(__doc__, exact, criss_cross, other_problems, clocks, ppo, continuous, gradients)
