"""The figures of docs/results/events.md.

python -m experiments.library.events [exact] [criss_cross] [six_classes] [lost_sales] [ppo] [continuous]
                             [slopes]
"""

import functools
import resource
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.library import queues
from experiments.library.control_problems import Pendulum
from experiments.markdown import print_table, run_sections

SEEDS, CHAINS, FRESH = 5, 128, 1_000
PRICES_OPTIMUM, ROOM = 7.2982, 20


def spread(figures: list[float], digits: int = 3, worst: Callable[..., Any] = max) -> str:
    return f"{np.median(figures):.{digits}f} ({worst(figures):.{digits}f})"


def trained(process: Any, learner: Any) -> tuple[list[Any], str]:
    """Each seed's policy, and the CPU seconds of the first with its compiling and of the last."""
    policies, times = [], [time.process_time()]
    for seed in range(SEEDS):
        policies.append(sj.train(jax.random.key(seed), process, learner).policy)
        times.append(time.process_time())
    return policies, f"{times[1] - times[0]:.0f}, {times[-1] - times[-2]:.0f}"


@functools.partial(jax.jit, static_argnums=2)
def mean_cost(process: Any, policy: Any, steps: int) -> tuple[jax.Array, jax.Array]:
    """With the critic's expected rise as a control variate, whose long-run mean is 0."""

    def step(state: Any, key: jax.Array) -> tuple[Any, Any]:
        action = policy.act(seen := process.observe(state))
        found = policy.backup(seen, action)
        return process.successors(state, action).draw(key)[0], (found.surplus, found.time)

    def chain(key: jax.Array) -> Any:
        sums = jax.lax.scan(step, process.initial(key), jax.random.split(key, steps))[1]
        return [column[steps // 3 :].sum() for column in sums]

    paid, times = jax.vmap(chain)(jax.random.split(jax.random.key(FRESH), CHAINS))
    gain = paid.sum() / times.sum()
    return -gain, (paid - gain * times).std() / times.mean() / CHAINS**0.5


def hdp_row(process: Any, steps: int) -> tuple[str, ...]:
    policies, seconds = trained(process, sj.hdp())
    costs, errors = np.array([mean_cost(process, policy, steps) for policy in policies]).T
    plain = sj.evaluate(jax.random.key(FRESH), process, policies[0], steps=CHAINS * steps)
    plainly = f"{-plain.gain:.3f} ± {plain.gain_stderr:.3f}"
    return spread(list(costs)), f"{errors.max():.3f}", plainly, seconds


def exact() -> None:
    def row(name: str, process: Any, published: float) -> tuple[str, ...]:
        started, best = time.perf_counter(), sj.solve_exact(process)
        took, peak = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF)
        figures = f"{len(best.policy):,}", f"{-best.gain:.4f}", str(published)
        return name, *figures, f"{took:.0f}", f"{peak.ru_maxrss / 1e6:.1f}"

    def rows() -> Iterator[tuple[str, ...]]:
        for load, room in (("IL", 14), ("BL", 14), ("IM", 22), ("BM", 22), ("BM", 46)):
            yield row(load, queues.criss_cross(load, room), queues.CRISS_CROSS[load][2])
        for case, cost in queues.LOST_SALES.items():
            yield row(f"Lost sales {case}", queues.lost_sales(*case), cost)

    print_table(("Problem", "States", "Cost", "Published", "Seconds", "GB so far"), rows())


def criss_cross() -> None:
    rows = (
        (load, *hdp_row(queues.criss_cross(load), 24_000 if "H" in load else 2_000))
        for load in reversed(queues.CRISS_CROSS)
    )
    print_table(("Load", "`hdp`", "s.e.", "By `evaluate`", "CPU seconds"), rows)


def six_classes() -> None:
    print_table(
        ("`hdp`", "s.e.", "By `evaluate`", "CPU seconds"), [hdp_row(queues.six_classes(), 18_000)]
    )


def lost_sales() -> None:
    policies, seconds = trained(process := queues.lost_sales(9, 3), sj.hdp())
    costs = [-sj.evaluate_exact(process, policy).gain for policy in policies]
    print_table(("`hdp`", "CPU seconds"), [(spread(costs), seconds)])


def ppo() -> None:
    policies, seconds = trained(process := queues.criss_cross("BH"), sj.neural_ac())
    found = [
        sj.evaluate(jax.random.key(FRESH), process, policy, steps=20_000_000) for policy in policies
    ]
    row = spread([-x.gain for x in found], 2), f"{found[0].gain_stderr:.2f}", seconds
    print_table(("`neural_ac`", "s.e.", "CPU seconds"), [row])


def continuous() -> None:
    def sell(key: jax.Array, state: Any, price: Any) -> Any:
        sold = jax.random.bernoulli(key, 10 * jnp.exp(1 - price) / 200)
        return (state := state - jnp.array([sold, 1])), price * sold, 1 / 200, (state == 0).any()

    def share(policy: Any) -> float:
        """By backward induction over the 200 periods."""
        grid, values = np.indices((6, 201)).reshape(2, -1).T, np.zeros(6)
        for price in np.asarray(jax.vmap(policy)(grid)).reshape(6, 201).T[1:, 1:]:
            values[1:] += 10 * np.exp(1 - price) / 200 * (price - np.diff(values))
        return 100 * values[5] / PRICES_OPTIMUM

    def rows() -> Iterator[tuple[str, ...]]:
        drawing = sj.process(init=lambda key: jnp.array([5, 200]), step=sell, action_bounds=(0, 6))
        for name, process in (("events", queues.pricing(periods=200)), ("step", drawing)):
            policies, seconds = trained(process, sj.neural_ac())
            yield f"Prices, by {name}", spread(list(map(share, policies)), 1, min), seconds
        policies, seconds = trained(pendulum := sj.from_gymnax(Pendulum()), sj.neural_ac())
        returns = [
            sj.evaluate(jax.random.key(FRESH), pendulum, x, episodes=1_000).mean for x in policies
        ]
        yield "Pendulum", spread(returns, 0, min), seconds

    print_table(("Problem", "`neural_ac`", "CPU seconds"), rows())


def _serve(jobs: Any, action: Any, numbers: Any) -> sj.Events:
    service, cost = numbers
    rates = jnp.array([0.6 * (jobs < ROOM - 1), service * (jobs > 0)])
    return sj.Events(jobs + jnp.array([1, -1]), rates, reward_rate=-jobs - cost * service)


def _sell(state: Any, action: Any, price: Any) -> sj.Events:
    chances = jnp.array([jnp.exp(-price), -jnp.expm1(-price)])
    return sj.Events(state, probability=chances, reward=price * jnp.array([1, 0]))


def slopes() -> None:
    def one(events: Any, numbers: Any) -> Any:
        return sj.process(init=lambda key, _: 0, events=events, num_actions=1, params=numbers)

    def gain(service: Any, key: Any, cost: Any = 0.0) -> Any:
        return sj.evaluate(key, one(_serve, (service, cost)), lambda jobs: 0).gain

    def revenue(price: Any, key: Any) -> Any:
        return sj.evaluate(key, one(_sell, price), lambda state: 0).gain

    def critic(learner: Any, service: Any, key: Any) -> Any:
        queue = sj.process(
            init=lambda *_: 0, events=_serve, num_actions=1, num_states=ROOM, params=(service, 0.0)
        )
        found = sj.train(key, queue, learner, steps=500_000).critic
        return found(jnp.zeros(1)) if callable(found) else found[0]

    def rows() -> Iterator[tuple[str, ...]]:
        keys = [jax.random.key(seed) for seed in range(SEEDS)]
        cases = [("gain", gain, 1.0, 3.735), ("revenue", revenue, 2.0, -np.exp(-2))]
        for learner in (sj.sm_dcac(0.1), sj.hdp(0.1), sj.neural_ac(0.1)):
            cases.append((learner.name, functools.partial(critic, learner), 1.0, 14.285))
        for name, function, at, right in cases:
            slope = jax.jit(jax.jacfwd(function))
            yield name, spread([100 * abs(slope(at, key) / right - 1) for key in keys], 1)
        slope, gaps = jax.jit(jax.jacfwd(gain)), []
        for key in keys:  # At a cost of 2 for each unit of the rate, the best is 0.6 + √0.3.
            service = 1.5
            for step_key in jax.random.split(key, 12):
                service += 0.12 * float(slope(service, step_key, 2.0))
            gaps.append(100 * abs(service / (0.6 + 0.3**0.5) - 1))
        yield "the best rate", spread(gaps, 1)

    print_table(("Slope", "Gap, %"), rows())


if __name__ == "__main__":
    run_sections(__doc__, exact, criss_cross, six_classes, lost_sales, ppo, continuous, slopes)
