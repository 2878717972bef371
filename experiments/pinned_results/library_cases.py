"""Cases of the library: learners, gradients, exact solvers and sweeps."""

from __future__ import annotations  # an older checkout may lack a name that they use

import functools
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj
from experiments.pinned_results.commands import both_ways
from experiments.pinned_results.inputs import SAMPLES, key, scenario
from experiments.pinned_results.processes import (
    clearance_sale,
    corridor,
    long_queue,
    queue,
    random_model,
    regulator,
    repair_shop,
    sparse_random_model,
    tandem,
    toy_text,
    two_closed_classes,
    two_states,
)
from experiments.pinned_results.records import (
    attempt,
    attributes,
    describe_evaluation,
    describe_run,
    describe_sweep,
    leaves,
)
from experiments.pinned_results.registry import pin, pinned


def trained(
    make_process: Callable[[], sj.Process],
    learner: str,
    steps: int = 4096,
    evaluation: Mapping[str, int] | None = None,
    eval_every: int | None = None,
    **settings: object,
) -> dict[str, object]:
    """Train a learner. With `evaluation`, also evaluate its policy and save it."""
    process = make_process()
    run = sj.train(
        key(1), process, getattr(sj, learner)(**settings), steps=steps, eval_every=eval_every
    )
    record = describe_run(run)
    if evaluation:
        record["evaluation"] = describe_evaluation(
            sj.evaluate(key(2), process, run.policy, **evaluation)
        )
        sj.save_policy("out/learned.policy", run.policy)
        record["loaded"] = leaves(sj.load_policy("out/learned.policy", process))
    return record


STEPS, EPISODES = {"steps": 4096}, {"episodes": 64}
SMALL_NETWORK = {"hidden": (8,), "batch": 2}

pin("tabular/sm_dcac", trained, two_states, "sm_dcac", evaluation=STEPS)
pin("tabular/sm_dcac_risk", trained, two_states, "sm_dcac", theta=0.1)
pin("tabular/sm_dcac_method_2", trained, two_states, "sm_dcac", theta=0.1, method=2)
pin("tabular/sm_dcac_paper", trained, two_states, "sm_dcac", preset="paper")
pin("tabular/sm_disc", trained, repair_shop, "sm_disc", evaluation=STEPS, eval_every=2048)
pin("tabular/sm_disc_paper", trained, two_states, "sm_disc", preset="paper")
pin("tabular/sm_ac2", trained, repair_shop, "sm_ac2", theta=0.05)
pin("tabular/sm_ac2_paper", trained, two_states, "sm_ac2", theta=0.15, preset="paper")
pin("tabular/episodes", trained, corridor, "sm_dcac", evaluation=EPISODES)
pin("tabular/events", trained, tandem, "sm_disc", discount_rate=0.1)

pin("neural/finite", trained, two_states, "neural_ac", theta=0.05, **SMALL_NETWORK)
pin("neural/paper", trained, two_states, "neural_ac", steps=1024, preset="paper")
pin("neural/step", trained, repair_shop, "neural_ac", steps=16384)
pin("neural/episodes", trained, corridor, "neural_ac", evaluation=EPISODES, **SMALL_NETWORK)
pin("neural/box", trained, regulator, "neural_ac", evaluation=STEPS, **SMALL_NETWORK)
pin("neural/vectors", trained, tandem, "neural_ac", evaluation=STEPS, **SMALL_NETWORK)

pin("hdp/gain", trained, queue, "hdp", steps=8192, evaluation=STEPS, eval_every=4096)
pin("hdp/discounted", trained, tandem, "hdp", discount_rate=0.1, **SMALL_NETWORK)
pin("hdp/episodes", trained, clearance_sale, "hdp", **SMALL_NETWORK)


@pinned("tabular")
def resumed_under_vmap() -> object:
    def train_twice(key: jax.Array, theta: jax.Array) -> object:
        learner = sj.sm_ac2(theta=theta)
        first = sj.train(key, two_states(), learner, steps=512)
        return sj.train(key, two_states(), learner, steps=512, state=first.state).critic

    return jax.jit(jax.vmap(train_twice))(jax.random.split(key(), 40), jnp.linspace(0, 0.2, 40))


@pinned("tabular")
def broken_step() -> object:
    def step(key: jax.Array, state: jax.Array, action: jax.Array) -> tuple[object, ...]:
        return state + 1, 1.0, 1.0

    process = sj.process(init=lambda key: 0, step=step, num_actions=2, num_states=4)
    return attempt(lambda: sj.train(key(), process, sj.sm_disc(), steps=256).policy)


@pinned("gradients")
def of_rates() -> object:
    def gain(speed: jax.Array) -> object:
        return sj.evaluate(key(), queue(speed), lambda jobs: 1 * (jobs > 2), steps=8192).gain

    return jax.jacfwd(gain)(2.0)


@pinned("gradients")
def of_draws() -> object:
    def revenue(price: jax.Array, declared: bool) -> object:
        def step(key: jax.Array, state: int, action: int, price: jax.Array) -> tuple[object, ...]:
            sold = jax.random.bernoulli(key, probability := jnp.exp(-price))
            score = jnp.log(jnp.where(sold, probability, 1 - probability)) if declared else None
            return state, sj.Outcome(price * sold, 1.0, log_probability=score)

        shop = sj.process(init=lambda key, price: 0, step=step, num_actions=1, params=price)
        return sj.evaluate(key(), shop, lambda state: 0, steps=2048).gain

    return [jax.grad(revenue)(2.0, declared) for declared in (True, False)]


@pinned("gradients")
def of_policy_in_episodes() -> object:
    def mean(logits: jax.Array) -> object:
        return sj.evaluate(key(), corridor(), jax.nn.softmax(logits), episodes=64).mean

    return jax.grad(mean)(jnp.zeros((6, 2)))


@pinned("gradients")
def through_training() -> object:
    def value(rate: jax.Array) -> jax.Array:
        return sj.train(key(), two_states(), sj.sm_disc(rate), steps=512).critic[0]

    return jax.value_and_grad(value)(0.1)


@pinned("gradients")
def of_hdp_critic() -> object:
    def value(speed: jax.Array) -> jax.Array:
        run = sj.train(key(), queue(speed), sj.hdp(0.1, hidden=(8,), batch=2), steps=1024)
        return run.critic(jnp.array([3.0]))

    return jax.jvp(value, (2.0,), (1.0,))


@pinned("gradients")
def of_fares() -> object:
    flight = scenario("flight")
    policy = sj.plan(flight, "emsr-b")

    def mean(settings: dict[str, jax.Array]) -> object:
        return sj.evaluate(key(), flight.replace(**settings), policy, flights=64).mean

    return jax.grad(mean)({"fare": flight.fare, "demand": flight.demand})


def solved(make_model: Callable[[], sj.Process], *criteria: Mapping[str, float]) -> list[object]:
    model = make_model()

    def solve(criterion: Mapping[str, float]) -> object:
        best = sj.solve_exact(model, **criterion)
        again = sj.evaluate_exact(model, best.policy, **criterion)
        return (
            attributes(best, "policy states values gain variance score converged"),
            attributes(again, "gain variance method2_variance score values stationary converged"),
        )

    return [attempt(functools.partial(solve, criterion)) for criterion in criteria]


CRITERIA: list[dict[str, float]] = [
    {},
    {"discount_rate": 0.1},
    {"theta": 0.15},
    {"discount_rate": 0.1, "theta": 0.05},
]
pin("exact/two_states", solved, two_states, *CRITERIA)
pin("exact/dense", solved, lambda: random_model(30), *CRITERIA)
pin("exact/exponential", solved, lambda: random_model(9, sojourn="exponential"), *CRITERIA)
pin("exact/terminal", solved, lambda: random_model(12, ends=True), *CRITERIA)
pin("exact/banded", solved, long_queue, *CRITERIA[:2])
pin("exact/sparse", solved, sparse_random_model, *CRITERIA[:2])
pin("exact/multichain", solved, two_closed_classes, *CRITERIA)
pin("exact/frozen_lake", solved, lambda: toy_text("FrozenLake-v1"), *CRITERIA[:2])
pin("exact/queue", solved, queue, *CRITERIA)
pin("exact/vectors", solved, tandem, *CRITERIA[:2])
pin("exact/episodes", solved, clearance_sale, {})


@pinned("exact")
def transformed() -> object:
    def score(logits: jax.Array) -> object:
        return sj.evaluate_exact(two_states(), jax.nn.softmax(logits), theta=0.15).score

    def gain(speed: jax.Array) -> object:
        return sj.evaluate_exact(queue(speed), lambda jobs: 1 * (jobs > 2)).gain

    scores = jax.vmap(lambda theta: sj.solve_exact(two_states(), theta=theta).score)
    return jax.jit(jax.grad(score))(jnp.zeros((2, 2))), jax.grad(gain)(2.0), scores(jnp.arange(3.0))


@pinned("exact")
def sampling() -> object:
    models = random_model(9, sojourn="exponential", reward_rate=np.arange(9.0)), long_queue()
    results = (sj.evaluate(key(), model, lambda state: 1, steps=2048) for model in models)
    return [describe_evaluation(result) for result in results]


@pinned("sweeps")
def grid() -> object:
    result = sj.sweep(
        two_states(),
        sj.sm_ac2(),
        grid={"theta": [0, 0.15]},
        seeds=3,
        steps=1024,
        eval_steps=2048,
        keep_policies=True,
        rank_by="objective",
        out="out/sweep",
        progress=False,
    )
    result.plot("out/curves.png")
    loaded = sj.load_sweep("out/sweep")
    return describe_sweep(result), result.compare(0, 1), result.policy(4), describe_sweep(loaded)


@pinned("sweeps")
def several_learners() -> object:
    learners = {"ours": sj.sm_dcac(), "theirs": sj.sm_disc()}
    result = sj.sweep(
        corridor(),
        learners,
        seeds=2,
        steps=1024,
        eval_episodes=32,
        eval_every=512,
        out="out/sweep",
        progress=False,
    )
    return describe_sweep(result), result.compare("ours", "theirs")


@pinned("sweeps")
def samples() -> object:
    return [describe_sweep(sj.load_sweep(SAMPLES / name)) for name in ("sweep-v1", "sweep-v2")]


SWEEP = "sweep flight.toml --method sm-dcac --seeds 2 --flights 16 --eval-flights 32 --out out/s"
pin("sweeps/command", both_ways, f"{SWEEP} --grid actor_step=0.1,0.3 --grid fare.Q=90,110")
