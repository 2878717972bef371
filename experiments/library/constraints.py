"""Learners under constraints, beside the exact optimum, and flights with few denied boardings.

    python -m experiments.library.constraints [learners] [flights]

Every learned policy of a process is evaluated exactly. The defaults were chosen on the first two
problems, with other seeds.
"""

import time
import warnings
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.markdown import print_table, run_sections

SEEDS = range(10, 15)
NEURAL_SEEDS = range(10, 13)


def admission(room: int = 12) -> sj.Process:
    """One server, whose jobs pay 1 if they are let in."""

    def events(jobs: jax.Array, admit: jax.Array) -> sj.Events:
        enters = admit * (jobs < room)
        return sj.Events(
            jobs + jnp.array([enters, -1]),
            rate=jnp.array([0.9, 1.0 * (jobs > 0)]),
            reward=jnp.array([enters, 0]),
            info_rate={"jobs": jobs},
        )

    return sj.process(init=lambda key: 0, events=events, num_actions=2)


def two_classes(room: int = 6) -> sj.Process:
    """One server and two queues. The first costs 1 a job, and the second is to be kept short."""
    moves = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])

    def events(jobs: jax.Array, served: jax.Array) -> sj.Events:
        arrivals = jnp.array([0.35, 0.4]) * (jobs < room)
        services = 1.0 * (jobs > 0) * (jnp.arange(2) == served)
        rates = jnp.concatenate([arrivals, services])
        return sj.Events(jobs + moves, rates, reward_rate=-jobs[0], info_rate={"second": jobs[1]})

    def allowed(jobs: jax.Array) -> jax.Array:
        return (jobs > 0) | (jobs == 0).all()

    return sj.process(
        init=lambda key: jnp.zeros(2, int), events=events, num_actions=2, allowed=allowed
    )


def speeds(room: int = 10) -> sj.Process:
    """A server of three speeds that may turn jobs away. Its power and its queue are limited."""

    def events(jobs: jax.Array, action: jax.Array) -> sj.Events:
        speed, enters = (
            jnp.array([0.5, 1.0, 2.0])[action[0]] * (jobs > 0),
            action[1] * (jobs < room),
        )
        return sj.Events(
            jobs + jnp.array([enters, -1]),
            rate=jnp.array([1.0, speed]),
            reward=jnp.array([5 * enters, 0]),
            info_rate={"power": speed**2, "jobs": jobs},
        )

    return sj.process(init=lambda key: 0, events=events, num_actions=(3, 2))


def random_model(seed: int = 7, states: int = 8, actions: int = 3) -> sj.FiniteSMDP:
    """Dense random transitions, with a cost that tends to come with the reward."""
    rng = np.random.default_rng(seed)
    rewards = rng.uniform(0, 100, (states, actions))
    return sj.finite_smdp(
        rng.dirichlet(np.ones(states), (actions, states)),
        rewards,
        rng.uniform(0.5, 2, (states, actions)),
        info={"wear": rewards**2 / 1e5 * rng.uniform(0.5, 1.5, (states, actions))},
    )


PROBLEMS: dict[str, tuple[Callable[[], sj.Process], dict[str, float]]] = {
    "Admission": (admission, {"jobs": 1.5}),
    "Two classes": (two_classes, {"second": 1.2}),
    "Speeds, two limits": (speeds, {"power": 1.0, "jobs": 1.5}),
    "Random, 8 states": (random_model, {"wear": 0.025}),
}
LEARNERS = {"sm_disc": sj.sm_disc, "sm_ac2": sj.sm_ac2, "neural_ac": sj.neural_ac, "hdp": sj.hdp}


def trial(
    model: sj.Process, limits: dict[str, float], learner: sj.Learner, seed: int
) -> tuple[float, float]:
    """The exact gain of what was learned, and its highest ratio of an average to its limit."""
    with warnings.catch_warnings(action="ignore"):
        run = sj.train(jax.random.key(seed), model, learner, constraints=limits, progress=False)
    exact = sj.evaluate_exact(model, run.policy)
    return exact.gain, max(exact.averages[name] / limit for name, limit in limits.items())


def learners() -> None:
    def rows() -> Iterator[list[object]]:
        for title, (make, limits) in PROBLEMS.items():
            model = make()
            best = sj.solve_exact(model, constraints=limits).gain
            for name, preset in LEARNERS.items():
                if name == "hdp" and not model.lists_events:
                    continue
                began, seeds = time.time(), SEEDS if preset().tabular else NEURAL_SEEDS
                gains, ratios = np.array([trial(model, limits, preset(), seed) for seed in seeds]).T
                short, over = (best - gains) / abs(best), ratios - 1
                yield [
                    title,
                    f"`{name}`",
                    *(
                        f"{x:+.1%}"
                        for x in (np.median(short), short.max(), np.median(over), over.max())
                    ),
                    f"{(time.time() - began) / len(seeds):.0f}",
                ]

    header = ["Short of the optimum, median", "Worst", "Over the limit, median", "Worst"]
    print_table(["Problem", "Learner", *header, "Seconds"], rows())


def flights() -> None:
    """`dp` at a higher bump cost is the reference: its revenue at the same denied boardings."""
    flight, key = sj.load_scenario("gosavi-2007"), jax.random.key(1_000)

    def simulate(policy: sj.Policy) -> tuple[float, float]:
        result = sj.evaluate(key, flight, policy, flights=100_000)
        return float(result.mean), float(result.averages["denied"])

    costs = flight.bump_cost * np.geomspace(1, 30, 8)[:, None]
    revenues, denied = np.array(
        [simulate(sj.plan(flight.replace(bump_cost=x), "dp")) for x in costs]
    ).T
    limit = round(denied[0] / 4, 2)
    reference = np.interp(limit, denied[::-1], revenues[::-1])
    print(f"dp denies {denied[0]:.3f} and earns {revenues[0]:,.0f}; at {limit}, {reference:,.0f}\n")

    def rows() -> Iterator[list[object]]:
        for name in ("sm_dcac", "neural_ac"):
            for seed in NEURAL_SEEDS:
                learner = getattr(sj, name)()
                run = sj.train(jax.random.key(seed), flight, learner, constraints={"denied": limit})
                revenue, own = simulate(run.policy)
                yield [
                    f"`{name}`",
                    seed,
                    f"{1 - revenue / reference:+.1%}",
                    f"{own / limit - 1:+.1%}",
                ]

    print_table(["Learner", "Seed", "Short of `dp`", "Over the limit"], rows())


if __name__ == "__main__":
    run_sections(__doc__, learners, flights)
