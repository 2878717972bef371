"""Check that a change to the code changes no result.

    python experiments/pinned_results.py record FOLDER [GROUP | GROUP/CASE ...]
    python experiments/pinned_results.py compare FOLDER [GROUP | GROUP/CASE ...]
    python experiments/pinned_results.py list

Each case is a small seeded run of public functions or of a command. Record the cases with
PYTHONPATH naming one commit, and compare them with it naming another, on the same machine.

Arrays, JSON, CSV and stored files must be equal bit for bit, apart from timings. Prose (terminal
text, warnings, pages and pictures) may be reworded, so its differences are only listed. The exit
code is 1 if anything but prose differs. Cases on public data need SMDP_JAX_DATA.
"""

import argparse
import contextlib
import csv
import datetime
import difflib
import functools
import gc
import hashlib
import html
import io
import json
import os
import re
import shlex
import shutil
import sys
import tempfile
import time
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # sums must not depend on the number of cores

import jax
import jax.numpy as jnp
import numpy as np

import smdp_jax as sj

SAMPLES = Path(__file__).resolve().parents[1] / "tests" / "samples"
DATA = os.environ.get("SMDP_JAX_DATA")

Case = Callable[[], object]
CASES: dict[str, Case] = {}  # by "group/name"


def pin(name: str, case: Callable[..., object], *arguments: object, **settings: object) -> None:
    CASES[name] = functools.partial(case, *arguments, **settings)


def pinned(group: str) -> Callable[[Case], Case]:
    def register(case: Case) -> Case:
        CASES[f"{group}/{case.__name__}"] = case
        return case

    return register


# What is recorded


class Prose(str):
    """Text for people, whose wording may change."""


# Keys whose values depend on the clock or on the text of the source code.
UNSTABLE_KEY = re.compile(r"seconds|^programs$")
SENTENCE = re.compile(r"\S+ \S+ \S+ \S")  # a string of four words or more is prose
NUMBER = re.compile(r"\d[\d,.]*\d|\d")


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def describe_array(array: np.ndarray) -> str:
    if array.dtype.kind in "OU":
        return repr(array.tolist())
    is_numeric = array.dtype.kind in "fiub"
    total = f" sum={np.nansum(array, dtype=float)!r}" if is_numeric else ""
    return f"{array.dtype}{list(array.shape)}{total} {digest(array.tobytes())}"


def flatten(value: object, path: str = "") -> Iterator[tuple[str, str]]:
    """Every leaf of a value, as its path and its exact text."""
    if isinstance(value, str):
        is_prose = isinstance(value, Prose) or SENTENCE.search(value)
        yield path, Prose(value) if is_prose else value
    elif value is None or isinstance(value, bool | int | float | datetime.date | Path):
        yield path, repr(value)
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        yield path, describe_array(np.asarray(value))
    elif isinstance(value, Mapping):
        yield f"{path}/(keys)", "|".join(map(str, value))
        for name, entry in value.items():
            if not UNSTABLE_KEY.search(str(name)):
                yield from flatten(entry, f"{path}/{name}")
    elif isinstance(value, list | tuple):
        for index, entry in enumerate(value):
            yield from flatten(entry, f"{path}/{index}")
    else:
        raise TypeError(f"{path}: a case cannot return a {type(value).__name__}")


def attributes(result: object, names: str) -> dict[str, object]:
    return {name: getattr(result, name) for name in names.split()}


def leaves(tree: object) -> list[str]:
    """The arrays of a pytree whose classes are private, sorted so that their order is free."""
    arrays = [x for x in jax.tree.leaves(tree) if isinstance(x, np.ndarray | jax.Array)]
    return sorted(text.replace(" ", "_") for array in arrays for _, text in flatten(array))


def attempt(call: Callable[[], object]) -> object:
    """The result of a call, or else the error that it gives the user."""
    try:
        return call()
    except (sj.InputError, sj.RunError) as error:
        return {"error": type(error).__name__, "message": Prose(error)}


def read_archive(path: Path) -> dict[str, object]:
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return {
        name: json.loads(data) if name.endswith(".json") else np.load(io.BytesIO(data))
        for name, data in members.items()
    }


def read_page(path: Path) -> dict[str, object]:
    page = path.read_text(encoding="utf-8")
    pictures = [digest(x.encode()) for x in re.findall(r"base64,([^\"')]+)", page)]
    page = re.sub(r"(?s)<(style|script).*?</\1>", "", page)
    page = re.sub(r"</(td|th)>\s*", " | ", page)
    lines = (" ".join(line.split()) for line in re.sub(r"<[^>]*>", "", page).splitlines())
    text = html.unescape("\n".join(filter(None, lines)))
    return {"text": Prose(text), "pictures": Prose(re.sub(r"\d", "", "\n".join(pictures)))}


def read_workbook(path: Path) -> dict[str, object]:
    import openpyxl

    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def read_output(path: Path) -> object:
    """The content of a file or a folder that a case has written."""
    if path.is_dir():
        return {entry.name: read_output(entry) for entry in sorted(path.iterdir())}
    match path.suffix:
        case ".json":
            return json.loads(path.read_text(encoding="utf-8"))
        case ".policy" | ".npz":
            return read_archive(path)
        case ".html":
            return read_page(path)
        case ".xlsx":
            return read_workbook(path)
        case ".png":
            return Prose(re.sub(r"\d", "", digest(path.read_bytes())))
        case ".toml":
            lines = path.read_text(encoding="utf-8").splitlines()
            comments = [line for line in lines if line.startswith("#")]
            content = [line.replace(" ", "_") for line in lines if not line.startswith("#")]
            return {"content": content, "comments": Prose("\n".join(comments))}
        case _:
            return path.read_bytes().decode().replace(" ", "_").splitlines(keepends=True)


def run_command(line: str) -> dict[str, object]:
    """Run a command in this process, which saves loading JAX again for each."""
    from smdp_jax.cli.main import run

    printed, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        code = run(shlex.split(line))
    is_json = "--json" in line and printed.getvalue()
    messages = [x for x in errors.getvalue().splitlines() if not re.search(r"\d+%.*[\d-]:[\d-]", x)]
    return {
        "code": code,
        "stdout": json.loads(printed.getvalue()) if is_json else Prose(printed.getvalue()),
        "stderr": Prose("\n".join(messages)),
    }


def commands(*lines: str) -> list[object]:
    """Run each line. Whatever they write must be under `out/`, which is recorded."""
    for name in sorted(set(re.findall(r"[\w-]+\.\w+", " ".join(lines))) & set(INPUTS)):
        write_input(name)
    return [run_command(line) for line in lines]


def both_ways(line: str) -> list[object]:
    return commands(f"{line} --json", line)


# The library

P = [[[0.7, 0.3], [0.4, 0.6]], [[0.9, 0.1], [0.1, 0.9]]]
R = [[[6, -5], [7, 12]], [[5, 68], [-2, 12]]]
T = [[[1, 5], [2, 1]], [[3, 7], [1, 2]]]
CURVE = "steps gain"


def key(seed: int = 0) -> jax.Array:
    return jax.random.key(seed)


def two_states() -> object:
    return sj.finite_smdp(P, R, T)


def random_model(states: int, ends: bool = False, **settings: object) -> object:
    rng = np.random.default_rng(states)
    weights = rng.random((3, states, states)) ** 8
    rewards, times = rng.normal(size=(states, 3)), rng.uniform(0.5, 2, (states, 3))
    if ends:
        settings["terminal"] = np.arange(states) == states - 1
    return sj.finite_smdp(weights / weights.sum(-1, keepdims=True), rewards, times, **settings)


def repair_shop() -> object:
    def step(key: jax.Array, jobs: jax.Array, action: jax.Array) -> tuple[object, ...]:
        time_key, event_key = jax.random.split(key)
        service = jnp.array([0.0, 1.0, 2.5])[action]
        time = jax.random.exponential(time_key) / (1.2 + service)
        served = jax.random.bernoulli(event_key, service / (1.2 + service))
        reward = 10.0 * served - time * (0.5 * jobs + 9.0 * (action == 2))
        outcome = sj.Outcome(reward, time, info={"jobs": 1.0 * jobs})
        return jnp.clip(jobs + jnp.where(served, -1, 1), 0, 5), outcome

    def allowed(jobs: jax.Array) -> jax.Array:
        return jnp.array([jobs == 0, jobs > 0, jobs > 0])

    return sj.process(init=lambda key: 0, step=step, num_actions=3, num_states=6, allowed=allowed)


def corridor() -> object:
    def step(key: jax.Array, cell: jax.Array, action: jax.Array) -> tuple[object, ...]:
        cell = jnp.clip(cell + jnp.where(jax.random.bernoulli(key, 0.9), 2 * action - 1, 0), 0, 5)
        return cell, -1.0, 1.0, cell == 5

    return sj.process(
        init=lambda key: 0, step=step, num_actions=2, num_states=6, max_episode_steps=30
    )


def regulator() -> object:
    def step(key: jax.Array, x: jax.Array, push: jax.Array) -> tuple[object, ...]:
        return 0.8 * x + push + 0.1 * jax.random.normal(key, (2,)), -(x @ x + push @ push), 1.0

    bounds = -jnp.ones(2), jnp.ones(2)
    return sj.process(init=lambda key: jnp.ones(2), step=step, action_bounds=bounds)


def queue(speed: object = 2.0) -> object:
    def events(jobs: jax.Array, fast: jax.Array, speed: jax.Array) -> sj.Events:
        rates = jnp.array([0.8 * (jobs < 12), jnp.where(fast, speed, 0.7) * (jobs > 0)])
        return sj.Events(jobs + jnp.array([1, -1]), rate=rates, reward_rate=-jobs - 6.0 * fast)

    return sj.process(init=lambda key, speed: 0, events=events, num_actions=2, params=speed)


def tandem() -> object:
    def events(jobs: jax.Array, fast: jax.Array) -> sj.Events:
        can_serve = jnp.array([(jobs[0] > 0) & (jobs[1] < 5), jobs[1] > 0])
        rates = jnp.append(0.6 * (jobs[0] < 5), (0.7 + fast) * can_serve)
        moves = jnp.array([[1, 0], [-1, 1], [0, -1]])
        return sj.Events(jobs + moves, rate=rates, reward_rate=-jobs.sum() - 2.0 * fast.sum())

    return sj.process(init=lambda key: jnp.zeros(2, int), events=events, num_actions=(2, 2))


def clearance_sale() -> object:
    def events(state: jax.Array, price: jax.Array) -> sj.Events:
        sells = jnp.array([0.7, 0.4, 0.2])[price]
        after = state - jnp.array([[1, 1], [0, 1]])  # stock, periods
        return sj.Events(
            after,
            probability=jnp.array([sells, 1 - sells]),
            reward=jnp.array([1.0 + price, 0.0]),
            done=(after == 0).any(axis=1),
        )

    return sj.process(init=lambda key: jnp.array([3, 8]), events=events, num_actions=3)


def describe_run(run: object) -> dict[str, object]:
    return attributes(run, "diverged returns") | {
        "curve": attributes(run.curve, CURVE),
        "evaluations": run.evaluations and tuple(run.evaluations),
        "policy": leaves(run.policy),
        "critic": leaves(run.critic),
    }


def describe_evaluation(result: object) -> dict[str, object]:
    return attributes(result, "mean stderr gain gain_stderr rewards statistics unfinished")


def trained(
    make_process: Callable[[], object],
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
    def gain(speed: jax.Array) -> jax.Array:
        return sj.evaluate(key(), queue(speed), lambda jobs: 1 * (jobs > 2), steps=8192).gain

    return jax.jacfwd(gain)(2.0)


@pinned("gradients")
def of_draws() -> object:
    def revenue(price: jax.Array, declared: bool) -> jax.Array:
        def step(key: jax.Array, state: int, action: int, price: jax.Array) -> tuple[object, ...]:
            sold = jax.random.bernoulli(key, probability := jnp.exp(-price))
            score = jnp.log(jnp.where(sold, probability, 1 - probability)) if declared else None
            return state, sj.Outcome(price * sold, 1.0, log_probability=score)

        shop = sj.process(init=lambda key, price: 0, step=step, num_actions=1, params=price)
        return sj.evaluate(key(), shop, lambda state: 0, steps=2048).gain

    return [jax.grad(revenue)(2.0, declared) for declared in (True, False)]


@pinned("gradients")
def of_policy_in_episodes() -> object:
    def mean(logits: jax.Array) -> jax.Array:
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
        run = sj.train(key(), queue(speed), sj.hdp(0.1, **SMALL_NETWORK), steps=1024)
        return run.critic(jnp.array([3.0]))

    return jax.jvp(value, (2.0,), (1.0,))


@pinned("gradients")
def of_fares() -> object:
    flight = scenario("flight")
    policy = sj.plan(flight, "emsr-b")

    def mean(settings: dict[str, jax.Array]) -> jax.Array:
        return sj.evaluate(key(), flight.replace(**settings), policy, flights=64).mean

    return jax.grad(mean)({"fare": flight.fare, "demand": flight.demand})


def solved(make_model: Callable[[], object], *criteria: Mapping[str, float]) -> list[object]:
    model = make_model()

    def solve(criterion: Mapping[str, float]) -> object:
        best = sj.solve_exact(model, **criterion)
        again = sj.evaluate_exact(model, best.policy, **criterion)
        return attributes(best, "policy states values gain variance score converged"), attributes(
            again, "gain variance method2_variance score values stationary converged"
        )

    return [attempt(functools.partial(solve, criterion)) for criterion in criteria]


def long_queue() -> object:
    from scipy import sparse

    def moves(service: float) -> object:
        steps = sparse.diags_array([service, 0.3], offsets=[-1, 1], shape=(3000, 3000))
        return steps + sparse.diags_array(1 - steps.sum(axis=1))

    return sj.finite_smdp([moves(0.25), moves(0.6)], -0.1 * np.arange(3000)[:, None] - [0, 2])


def sparse_random_model() -> object:
    from scipy import sparse

    rng, states = np.random.default_rng(0), 6000
    rows = np.repeat(np.arange(states), 5)

    def moves() -> object:
        entries = np.full(len(rows), 0.2), (rows, rng.integers(states, size=len(rows)))
        return sparse.csr_array(entries, shape=(states, states))

    return sj.finite_smdp([moves(), moves()], rng.normal(size=(states, 2)))


def two_closed_classes() -> object:
    stay, leave = np.eye(3), [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    return sj.finite_smdp([stay, leave], [[1, 0], [3, 2], [0, 0.5]])


def toy_text(name: str) -> object:
    import gymnasium

    return sj.from_gymnasium(gymnasium.make(name))


CRITERIA = {}, {"discount_rate": 0.1}, {"theta": 0.15}, {"discount_rate": 0.1, "theta": 0.05}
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
    def score(logits: jax.Array) -> jax.Array:
        return sj.evaluate_exact(two_states(), jax.nn.softmax(logits), theta=0.15).score

    def gain(speed: jax.Array) -> jax.Array:
        return sj.evaluate_exact(queue(speed), lambda jobs: 1 * (jobs > 2)).gain

    scores = jax.vmap(lambda theta: sj.solve_exact(two_states(), theta=theta).score)
    return jax.jit(jax.grad(score))(jnp.zeros((2, 2))), jax.grad(gain)(2.0), scores(jnp.arange(3.0))


@pinned("exact")
def sampling() -> object:
    models = random_model(9, sojourn="exponential", reward_rate=np.arange(9.0)), long_queue()
    results = (sj.evaluate(key(), model, lambda state: 1, steps=2048) for model in models)
    return [describe_evaluation(result) for result in results]


def describe_sweep(result: object) -> dict[str, object]:
    record = attributes(result, "table settings metric best returns summary fresh")
    return record | {"curves": attributes(result.curves, CURVE)}


@pinned("sweeps")
def grid() -> object:
    settings = {"grid": {"theta": [0, 0.15]}, "keep_policies": True, "rank_by": "objective"}
    sizes = {"seeds": 3, "steps": 1024, "eval_steps": 2048, "progress": False}
    result = sj.sweep(two_states(), sj.sm_ac2(), out="out/sweep", **sizes, **settings)
    result.plot("out/curves.png")
    loaded = sj.load_sweep("out/sweep")
    return describe_sweep(result), result.compare(0, 1), result.policy(4), describe_sweep(loaded)


@pinned("sweeps")
def several_learners() -> object:
    learners = {"ours": sj.sm_dcac(), "theirs": sj.sm_disc()}
    sizes = {"seeds": 2, "steps": 1024, "eval_episodes": 32, "eval_every": 512, "progress": False}
    result = sj.sweep(corridor(), learners, out="out/sweep", **sizes)
    return describe_sweep(result), result.compare("ours", "theirs")


@pinned("sweeps")
def samples() -> object:
    return [describe_sweep(sj.load_sweep(SAMPLES / name)) for name in ("sweep-v1", "sweep-v2")]


SWEEP = "sweep flight.toml --method sm-dcac --seeds 2 --flights 16 --eval-flights 32 --out out/s"
pin("sweeps/command", both_ways, f"{SWEEP} --grid actor_step=0.1,0.3 --grid fare.Q=90,110")


# One typical departure

SCENARIOS = {
    "flight": """
        capacity = 12
        horizon_days = 30
        bump_cost = 500
        [[classes]]
        name = "Q"
        fare = 100
        demand = 14
        cancel_probability = 0.15
        cancel_fee = 30
        booking_curve = [0.5, 0.3, 0.2]
        [[classes]]
        name = "M"
        fare = 190
        demand = 5
        [[classes]]
        name = "Y"
        fare = 400
        demand = 3
        no_show_probability = 0.1
        booking_curve = [0.1, 0.9]
    """,
    "uncertain": """
        capacity = 10
        horizon_days = 20
        overbooking = false
        demand_cv = 0.3
        classes = [
          { name = "Q", fare = 100, demand = 12, demand_sd = 6 },
          { name = "Y", fare = 300, demand = 4, booking_curve = [0.2, 0.8] },
        ]
    """,
    "network": """
        horizon_days = 30
        bump_cost = 500
        legs = [{ name = "AB", capacity = 6 }, { name = "BC", capacity = 8, bump_cost = 700 }]
        products = [
          { name = "AB", legs = ["AB"], fare = 120, demand = 6 },
          { name = "BC", legs = ["BC"], fare = 150, demand = 8, booking_curve = [0.7, 0.3] },
          { name = "AC", legs = ["AB", "BC"], fare = 480, demand = 3, cancel_probability = 0.15 },
        ]
    """,
    "choice": """
        capacity = 12
        horizon_days = 30
        overbooking = false
        classes = [{name = "Y", fare = 480}, {name = "M", fare = 250}, {name = "Q", fare = 120}]
        segments = [
          {name = "leisure", demand = 18, weights = {Q = 1.6, M = 0.4}, booking_curve = [0.7, 0.3]},
          {name = "business", demand = 4, prefers = ["M", "Y"], booking_curve = [0.2, 0.8]},
        ]
    """,
    "choice-network": """
        horizon_days = 30
        overbooking = false
        legs = [{ name = "AB", capacity = 5 }, { name = "BC", capacity = 6 }]
        products = [
          { name = "AB", legs = ["AB"], fare = 120 },
          { name = "BC", legs = ["BC"], fare = 150 },
          { name = "AC low", legs = ["AB", "BC"], fare = 200 },
          { name = "AC high", legs = ["AB", "BC"], fare = 450 },
        ]
        segments = [
          { name = "local", demand = 12, weights = { AB = 1.0, BC = 1.5 } },
          { name = "through", demand = 8, weights = { "AC low" = 2.0, "AC high" = 0.7 } },
        ]
    """,
}


def scenario(name: str) -> sj.Scenario:
    return sj.load_scenario(write_input(f"{name}.toml"))


def describe_policy(flight: sj.Scenario, policy: object, name: str) -> dict[str, object]:
    """Save a policy, and evaluate what is loaded again."""
    sj.save_policy(f"out/{name}.policy", policy, name)
    result = sj.evaluate(key(3), flight, sj.load_policy(f"out/{name}.policy"), flights=64)
    sold = np.ones(len(flight.leg_names), int) if flight.is_network else np.arange(5)
    table = sj.offers if flight.segments is not None else sj.bid_prices
    return describe_evaluation(result) | {"table": attempt(lambda: table(policy, 10, sold))}


def planned(name: str, method: str, **settings: object) -> object:
    flight = scenario(name)
    return describe_policy(flight, sj.plan(flight, method, **settings), method)


def learned(name: str, learner: str, **settings: object) -> object:
    flight = scenario(name)
    run = sj.train(key(1), flight, getattr(sj, learner)(**settings), flights=32)
    return describe_run(run), describe_policy(flight, run.policy, learner)


for method in ("accept-all", "emsr-a", "emsr-b", "emsr-b-resolved", "dp"):
    pin(f"plans/{method}", planned, "flight", method)
pin("plans/emsr_paper", planned, "flight", "emsr-a", preset="paper")
pin("plans/dp_risk", planned, "flight", "dp", risk_aversion=0.002)
pin("plans/dp_uncertain", planned, "uncertain", "dp")
for method in ("dlp", "lagrangian"):
    pin(f"plans/{method}", planned, "network", method)
    pin(f"choice/{method}", planned, "choice-network", method)
for method in ("emsr-b", "emsr-b-resolved", "dp"):
    pin(f"choice/{method}", planned, "choice", method)


def bounds(*names: str) -> object:
    results = (sj.upper_bound(scenario(name)) for name in names)
    return [(bound.value, Prose(bound.kind)) for bound in results]


pin("plans/bounds", bounds, "flight", "uncertain", "network")
pin("choice/bounds", bounds, "choice", "choice-network")

pin("flight_tabular/sm_dcac", learned, "flight", "sm_dcac")
pin("flight_tabular/sm_dcac_paper", learned, "flight", "sm_dcac", preset="paper")
pin("flight_tabular/sm_dcac_risk", learned, "flight", "sm_dcac", theta=0.001, method=2)
pin("flight_tabular/sm_disc", learned, "uncertain", "sm_disc")
pin("flight_tabular/sm_disc_paper", learned, "flight", "sm_disc", preset="paper")
pin("flight_tabular/sm_ac2", learned, "flight", "sm_ac2", theta=0.001)
pin("flight_tabular/choice", learned, "choice", "sm_dcac")
pin("flight_neural/flight", learned, "uncertain", "neural_ac", batch=8)
pin("flight_neural/risk", learned, "flight", "neural_ac", batch=8, risk_aversion=0.002)
pin("flight_neural/variance", learned, "flight", "neural_ac", batch=8, theta=0.001)
pin("flight_neural/paper", learned, "flight", "neural_ac", preset="paper")
pin("network_neural/network", learned, "network", "neural_ac", batch=8)
pin("network_neural/choice", learned, "choice", "neural_ac", batch=8)
pin("network_neural/choice_network", learned, "choice-network", "neural_ac", batch=8)


@pinned("plans")
def static_limits() -> object:
    table = [1050, 567, 534, 520], [17.3, 45.1, 39.6, 34.0], [5.8, 15.0, 13.2, 11.3]
    flight = scenario("flight")
    own_limits = sj.evaluate(key(), flight, sj.limits_policy(flight, [13, 10, 6]), flights=200)
    return (
        [sj.protection_levels(*table, method) for method in ("emsr-a", "emsr-b", "optimal")],
        [sj.protection_levels(*table[:2], method=method) for method in ("emsr-b", "optimal")],
        sj.booking_limits(*table, capacity=100),
        sj.overbooking_limit(100, 0.9, 600, 1500),
        describe_evaluation(own_limits),
        leaves(jax.tree.map(np.asarray, own_limits.risk(2000.0))),
    )


@pinned("scenarios")
def files() -> object:
    built_in = "gosavi-2007", "late-business", "late-business-uncertain", "small-hub"
    sources = [*built_in, *(write_input(f"{name}.toml") for name in SCENARIOS)]
    sources += [SAMPLES / "scenario-v1.toml", SAMPLES / "scenario-v2.toml"]
    sources += [Path(DATA, "network", "rm_200_4_1.2_4.0.txt")] if DATA else []
    loaded = [sj.load_scenario(source) for source in sources]
    for index, flight in enumerate(loaded[: len(built_in) + len(SCENARIOS) + 2]):
        sj.save_scenario(f"out/{index}.toml", flight)
    return [attributes(x, "fare demand net_fare capacity uses booking_curve") for x in loaded]


@pinned("scenarios")
def faults() -> object:
    sound = {"capacity": 5, "horizon_days": 9, "bump_cost": 9}
    sound["classes"] = [{"name": "Y", "fare": 1, "demand": 1}]
    changes = {"capacity": -1}, {"capacty": 3}, {"classes": []}, {"demand_cv": "high"}
    return [attempt(lambda x=change: sj.load_scenario(sound | x).fare) for change in changes]


@pinned("scenarios")
def gymnasium_episodes() -> object:
    from smdp_jax.gym import FlightEnv

    def episode(name: str, shaped: bool) -> list[object]:
        environment = FlightEnv(scenario(name), shaped=shaped)
        steps = [environment.reset(seed=0), environment.step(1)]
        while not steps[-1][2]:
            steps.append(environment.step(int(len(steps) % 3 > 0)))
        return steps

    return episode("flight", True), episode("network", False)


@pinned("scenarios")
def stored_policies() -> object:
    def answers(path: Path) -> object:
        policy = sj.load_policy(path)
        sj.save_policy(f"out/{path.name}", policy, policy.method)
        return policy.method

    return [answers(path) for path in sorted((SAMPLES / "policies-v1").glob("*.policy"))]


SIZES = "--flights 16 --eval-flights 128 --out out/results"
pin("solve/flight", both_ways, f"solve flight.toml --methods accept-all,emsr-b,dp,sm-dcac {SIZES}")
pin("solve/network", both_ways, f"solve network.toml --methods dlp,lagrangian {SIZES}")
pin("solve/choice", both_ways, f"solve choice.toml --methods emsr-b,dp {SIZES}")
pin("solve/table", commands, "solve fares.csv --capacity 20 --methods emsr-a --eval-flights 64")
pin("frontier/dp", both_ways, f"frontier flight.toml --methods dp,sm-ac2 --levels 0,1 {SIZES}")


# Dated histories

TODAY = np.datetime64("2025-02-28")


def days(first: str, last: str = "2025-03-20") -> np.ndarray:
    return np.arange(first, last, dtype="datetime64[D]")


def flight_history(rng: np.random.Generator, first: str = "2024-01-01") -> Iterator[tuple]:
    """Saver is closed in the last five days before each Friday's flight."""
    yield "Flight date", "Fare class", "Booked on", "Cancelled on", "No show", "Price", "Deposit"
    for day in days(first):
        is_friday = day.item().weekday() == 4
        for name, price, demand, earliest in [("Saver", 90, 9, 30), ("Flex", 320, 3, 6)]:
            for lead in rng.integers(earliest + 1, size=rng.poisson((1 + is_friday / 2) * demand)):
                deposit = rng.random() < 0.3
                cancelled = day - rng.integers(lead + 1)
                cancels = bool(rng.random() < (0.05 if deposit else 0.2) and cancelled <= TODAY)
                no_show = bool(not cancels and day <= TODAY and rng.random() < 0.04)
                fare = price + 5 * rng.integers(5)
                if day - lead <= TODAY and not (is_friday and name == "Saver" and lead <= 5):
                    yield day, name, day - lead, cancels * str(cancelled), +no_show, fare, +deposit


def closures(first: str) -> Iterator[tuple]:
    yield "flight", "class", "from_days_before", "until_days_before"
    fridays = (day for day in days(first, "2025-03-01") if day.item().weekday() == 4)
    yield from ((day, "Saver", 5, 0) for day in fridays)


def hotel_history(rng: np.random.Generator) -> Iterator[tuple]:
    yield "Arrival", "Nights", "Rooms", "Booked on", "Cancelled on", "Rate plan", "ADR"
    for day in days("2024-10-01"):
        short_stays = 6 if day.item().weekday() == 5 else 2
        for name, rate, demand, longest in [("Advance", 80, 3, 4), ("Best", 150, short_stays, 1)]:
            for lead in rng.integers(21, size=rng.poisson(demand)):
                nights, rooms = rng.integers(longest) + 1, 1 + (rng.random() < 0.1)
                cancelled = day - rng.integers(lead + 1)
                cancels = bool(rng.random() < 0.1 and cancelled <= TODAY)
                price = rate + rng.integers(20)
                if day - lead <= TODAY:
                    yield day, nights, rooms, day - lead, cancels * str(cancelled), name, price


def hub_history(rng: np.random.Generator) -> Iterator[tuple]:
    yield "PNR", "Flight", "Flight date", "Booked on", "Fare"
    for day in days("2024-12-15"):
        for legs, demand in [({"F1": 70}, 5), ({"L2": 300}, 6), ({"F1": 40, "L2": 280}, 3)]:
            for lead in rng.integers(15, size=rng.poisson(demand)):
                reference = f"R{rng.integers(10**9)}"
                for flight, fare in legs.items() if day - lead <= TODAY else ():
                    yield reference, flight, day, day - lead, fare


def snapshots(rng: np.random.Generator) -> Iterator[tuple]:
    leads = 21, 14, 7, 3, 0
    yield "departure date", *(f"D-{lead}" for lead in leads)
    for day in days("2024-10-01"):
        sold = rng.poisson(6, len(leads)).cumsum()
        yield day, *(n if day - lead <= TODAY else "" for n, lead in zip(sold, leads, strict=True))


def as_csv(rows: Iterator[tuple]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


INPUTS: dict[str, Callable[[np.random.Generator], str]] = {
    **{f"{name}.toml": lambda _, text=text: text for name, text in SCENARIOS.items()},
    "flights.csv": lambda rng: as_csv(flight_history(rng)),
    "recent.csv": lambda rng: as_csv(flight_history(rng, "2024-12-01")),
    "closures.csv": lambda _: as_csv(closures("2024-12-01")),
    "hotel.csv": lambda rng: as_csv(hotel_history(rng)),
    "hub.csv": lambda rng: as_csv(hub_history(rng)),
    "curves.csv": lambda rng: as_csv(snapshots(rng)),
    "fares.csv": lambda _: "class,fare,demand,sd\nY,1050,4,2\nB,567,9,3\nQ,320,14,5\n",
    "events.csv": lambda _: (
        "name,from,to\nFair,2024-03-05,2024-03-06\nFair,2025-03-04,2025-03-05\n"
    ),
    "inventory.csv": lambda _: "date,capacity,bump cost\n2025-03-03,8,600\n2025-03-04,0,\n",
    "rules.csv": lambda _: (
        "from,to,class,closed,floor,min stay,max overbooking,demand\n"
        "2025-03-03,2025-03-03,,,,2,,\n2025-03-05,2025-03-05,,,95,,,\n"
        "2025-03-06,2025-03-06,Advance,yes,,,,\n2025-03-08,2025-03-08,,,,,0,+30%\n"
    ),
    "settings.toml": lambda _: (
        'capacity = 11\nbump-cost = 400\ncolumn = { fare = "ADR", class = "Rate plan" }\n'
        '[controls]\nthrough = "2025-03-10"\n'
    ),
}


def write_input(name: str) -> str:
    Path(name).write_text(INPUTS[name](np.random.default_rng(0)), encoding="utf-8")
    return name


NOW = "--as-of 2025-02-28"
WEEK = f"{NOW} --through 2025-03-07"
SEATS = "--capacity 11 --bump-cost 500"
HOTEL = "hotel.csv --config settings.toml"
HUB = "hub.csv --capacity F1=6 --capacity L2=9 --bump-cost 600"
OUT = "--out out/files"
CALENDAR = "--holidays PT --events events.csv --ignore 2024-06-01..2024-06-09 --attribute Deposit"
CHOOSING = "recent.csv --closures closures.csv --market-share 0.7"

FIT = f"--capacity 11 {NOW} --out out/fitted.toml"
pin("fit/flights", both_ways, f"fit flights.csv {FIT} --bump-cost 500 --cancel-fee Saver=20")
pin("fit/closures", both_ways, f"fit recent.csv {FIT} --closures closures.csv")
pin("fit/choice", both_ways, f"fit {CHOOSING} {FIT}")
pin("fit/snapshots", both_ways, f"fit curves.csv {FIT} --fare 120")
pin("fit/hotel", both_ways, f"fit hotel.csv {FIT} --no-overbooking")


@pinned("fit")
def replay() -> object:
    fit = sj.fit_scenario(write_input("recent.csv"), 11, end="2025-01-31", bump_cost=500)
    sj.save_policy("dp.policy", sj.plan(fit.scenario, "dp"), "dp")
    return both_ways(f"replay dp.policy recent.csv --from 2025-02 {NOW} --decisions out/made.csv")


pin("forecast/flights", both_ways, f"forecast flights.csv {WEEK} {CALENDAR} {OUT}")
pin("forecast/hotel", both_ways, f"forecast {HOTEL} {NOW} --override 2025-03-05=+50% {OUT}")
pin("forecast/snapshots", commands, f"forecast curves.csv {NOW} --json {OUT}")
pin("forecast/closures", commands, f"forecast recent.csv --closures closures.csv {WEEK} --json")
pin("forecast/accuracy", both_ways, f"accuracy recent.csv --from 2025-02-01 {NOW} {OUT}")
pin("forecast/accuracy_hotel", commands, f"accuracy hotel.csv --from 2025-01-10 {NOW} {OUT}")

FLIGHT_CONTROLS = f"controls recent.csv {SEATS} {WEEK}"
pin("controls/flights", both_ways, f"{FLIGHT_CONTROLS} --inventory inventory.csv {OUT}")
pin("controls/workbook", commands, f"{FLIGHT_CONTROLS} --cancel-fee 20 --out out/controls.xlsx")
pin("controls/choice", commands, f"controls {CHOOSING} {SEATS} {WEEK} --json {OUT}")
pin("controls/snapshots", commands, f"controls curves.csv {SEATS} {NOW} --fare 120 --json")
pin("controls/hub", both_ways, f"controls {HUB} {WEEK} {OUT}")
pin("controls/quote", both_ways, f"quote {HUB} {NOW} --date 2025-03-12 --flight F1 --size 2 {OUT}")
pin(
    "hotel/since",
    commands,
    f"controls {HOTEL} --rules rules.csv --as-of 2025-02-27 --out out/before --json",
    f"controls {HOTEL} --rules rules.csv {NOW} --since out/before {OUT} --json",
    f"controls {HOTEL} --rules rules.csv {NOW} --since out/before",
)
pin("hotel/prices", both_ways, f"controls {HOTEL} {NOW} --elasticity 1.5 --max-price 220 {OUT}")
pin(
    "hotel/quote",
    both_ways,
    f"quote {HOTEL} --rules rules.csv {NOW} --date 2025-03-04 --nights 2 --size 3 {OUT}",
)
pin("controls_neural/flights", commands, f"{FLIGHT_CONTROLS} --method neural-ac --json")

BACKTEST = f"{NOW} --from 2025-02-20 {OUT} --decisions out/decisions.csv"
pin("backtest/flights", both_ways, f"backtest recent.csv {SEATS} {BACKTEST}")
pin("backtest/hotel", both_ways, f"backtest {HOTEL} {BACKTEST}")
pin("backtest/verdict", commands, f"backtest recent.csv {SEATS} {NOW} --from 2025-01-15 {OUT}")
pin("backtest/hub", commands, f"backtest {HUB} {BACKTEST} --json")


@pinned("hotel")
def data_frames() -> object:
    import pandas

    history = pandas.read_csv(write_input("hotel.csv"))
    result = sj.controls(history, 11, 400, "2025-02-28", through="2025-03-10")
    arrays = attributes(result, "bid_price overbooking_level expected_shows open_classes")
    return arrays, result.departures(), result.stays(), result.frame().to_csv().splitlines()


def sample_table(name: str) -> object:
    """Every sample goes through both readers, so that their refusals are pinned too."""
    shutil.copy(SAMPLES / "tables" / name, name)
    fit = f"fit {name} --capacity 50 --fare 90 --date-order ymd --out out/fitted.toml"
    return (
        commands(f"fit {name} --capacity 50 --out out/plain.toml --json", f"{fit} --json"),
        both_ways(f"limits {name} --capacity 100 --bump-cost 400 --out out/limits.csv"),
    )


for table in sorted((SAMPLES / "tables").iterdir()):
    pin(f"tables/{table.stem}", sample_table, table.name)
pin("tables/buy_down", both_ways, "limits fares.csv --capacity 20 --buy-down --out out/limits.xlsx")
pin("tables/optimal", commands, "limits fares.csv --capacity 20 --method optimal --json")


def public_table(name: str, line: str) -> object:
    shutil.copy(Path(str(DATA), name), "table.csv")
    return commands(f"{line} --json")


if DATA:
    FIT_TABLE = "fit table.csv --capacity 60 --out out/fitted.toml"
    pin("real/resort", public_table, "bookings/resort_hotel_full.csv", FIT_TABLE)
    pin("real/choices", public_table, "choices/bodea_hotel.csv", f"{FIT_TABLE} --market-share 0.6")
    pin("real/fares", public_table, "fare_tables/stdair_rm02.csv", "limits table.csv --capacity 99")
    pin(
        "real/curves",
        public_table,
        "bookings/airline_curves.csv",
        "forecast table.csv --as-of 2022-10-15",
    )
    pin(
        "real/italian",
        public_table,
        "bookings/italian_hotel_4.csv",
        "forecast table.csv --as-of 2019-05-31 --through 2019-06-20",
    )


# Recording and comparing


def compile_quickly() -> None:
    """Nearly all the time goes to compiling, so turn XLA's optimisations down as the tests do."""
    sj.configure_cpu(devices=2)
    flags = " --xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=1"
    if jax.__version__.startswith("0.10."):
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = (os.environ.get("XLA_FLAGS", "") + flags).strip()
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_logging_level", "CRITICAL")
    gc.set_threshold(1_000_000, 50, 50)


def run_case(case: Case) -> dict[str, dict[str, str]]:
    """Run a case in an empty folder, and split all that it gives into exact values and prose."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("out").mkdir()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = case()
        ours = (x for x in caught if issubclass(x.category, sj.InputWarning | RuntimeWarning))
        warned = Prose("\n".join(dict.fromkeys(str(x.message) for x in ours)))
        entries = dict(
            flatten({"result": result, "out": read_output(Path("out")), "warned": warned})
        )
    return {
        "exact": {path: text for path, text in entries.items() if not isinstance(text, Prose)},
        "prose": {path: text for path, text in entries.items() if isinstance(text, Prose)},
    }


def exact_differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    paths = [path for path in {**old, **new} if old.get(path) != new.get(path)]
    return [f"{x}: {old.get(x, 'absent')[:200]} -> {new.get(x, 'absent')[:200]}" for x in paths]


def prose_differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """The lines that differ, each once, with a mark where a text's numbers differ too."""
    lines = []
    for path in {**old, **new}:
        before, after = old.get(path, ""), new.get(path, "")
        if before != after:
            if NUMBER.findall(before) != NUMBER.findall(after):
                lines.append(f"! the numbers in {path} differ")
            changes = difflib.unified_diff(before.splitlines(), after.splitlines(), n=0)
            lines += [line[:240] for line in list(changes)[2:] if not line.startswith("@@")]
    return list(dict.fromkeys(lines))


def report(title: str, lines: list[str], most: int) -> None:
    if lines:
        print(f"  {title} ({len(lines)}):", *lines[:most], sep="\n    ")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare", "list"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path("pinned"))
    parser.add_argument("groups", nargs="*", help="groups or cases; by default all")
    parser.add_argument("--lines", type=int, default=8, help="differences to show for each case")
    options = parser.parse_args()
    if options.action == "list":
        print(*sorted(CASES), sep="\n")
        return 0

    chosen = []
    for group in options.groups or dict.fromkeys(name.split("/")[0] for name in CASES):
        names = [name for name in CASES if group in (name, name.split("/")[0])]
        chosen += names or parser.error(f"there is no group or case {group!r}")
    compile_quickly()
    print(f"smdp_jax from {Path(sj.__file__).parent}")
    failed = []
    for name in chosen:
        path, started = options.folder / f"{name}.json", time.process_time()
        try:
            new = run_case(CASES[name])
        except Exception as error:  # the other cases still have something to say
            sys.excepthook(type(error), error, error.__traceback__)
            print(f"{name}: CRASHED", flush=True)
            failed.append(name)
            continue
        seconds = f"({time.process_time() - started:.0f} CPU s)"
        if options.action == "record":
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(new, indent=0))
            print(f"{name}: recorded {len(new['exact'])} values {seconds}", flush=True)
            continue
        old = json.loads(path.read_text())
        exact = exact_differences(old["exact"], new["exact"])
        print(f"{name}: {'DIFFERS' if exact else 'equal'} {seconds}", flush=True)
        report("values", exact, options.lines)
        report("prose", prose_differences(old["prose"], new["prose"]), options.lines)
        failed += [name] if exact else []
    print(f"{len(failed)} of {len(chosen)} cases failed", *failed)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
