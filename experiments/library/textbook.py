"""The learners with default settings on other people's problems. It needs Gymnasium."""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import jax
import numpy as np

import smdp_jax as sj
from experiments.library import problems
from experiments.library.control_problems import Acrobot, CartPole, MountainCar
from experiments.markdown import print_table, run_sections

SEEDS = range(10)
TABLES = sj.sm_dcac, sj.sm_disc, sj.sm_ac2
HEADER = "Problem", "Optimum", "`sm_dcac`", "`sm_disc`", "`sm_ac2`", "`neural_ac`"


def toy_text(name: str, **options: Any) -> Any:
    """With no time limit, so that the optimum is the exact solver's."""
    latest = max(known for known in gymnasium.registry if known.startswith(f"{name}-v"))
    return sj.from_gymnasium(gymnasium.make(latest, max_episode_steps=-1, **options))


def exact(model: Any, policy: Any) -> float:
    """The return of an episode or, where there is none, the gain."""
    found, start = sj.evaluate_exact(model, policy), model.start
    values = np.broadcast_to(found.values if model.ends else found.gain, model.num_states)
    return float(values.mean() if start is None else values[start > 0] @ start[start > 0])


def simulated(process: Any, policy: Any) -> float:
    return float(sj.evaluate(jax.random.key(0), process, policy, episodes=256).mean)


def scores(process: Any, make: Callable[[], Any], score: Any = exact) -> list[float]:
    return [score(process, sj.train(jax.random.key(s), process, make()).policy) for s in SEEDS]


def cell(found: list[float]) -> str:
    return f"{np.median(found):.4g} ({min(found):.4g})"


def finite_row(name: str, model: Any, neural: bool = False) -> tuple[str, ...]:
    cells = [cell(scores(model, make)) for make in TABLES + (sj.neural_ac,) * neural]
    return name, f"{exact(model, sj.solve_exact(model).policy):.4g}", *cells, *[""] * (not neural)


def control_row(problem: Any, best: str = "") -> tuple[str, ...]:
    found = scores(sj.from_gymnax(problem), sj.neural_ac, simulated)
    return type(problem).__name__, best, "", "", "", cell(found)


def tuned() -> None:
    def rows() -> Iterator[tuple[str, ...]]:
        yield finite_row("Taxi", toy_text("Taxi"))
        yield finite_row("FrozenLake 4 × 4", toy_text("FrozenLake"))
        yield finite_row("FrozenLake 8 × 8", toy_text("FrozenLake", map_name="8x8"))
        yield finite_row("RiverSwim", sj.finite_smdp(**problems.river_swim()), neural=True)
        yield control_row(CartPole(), "500")
        yield control_row(Acrobot())
        yield control_row(MountainCar())

    print_table(HEADER, rows())


def untouched() -> None:
    """No default was chosen or changed after a look at these."""
    named = {
        "Windy gridworld": problems.windy_gridworld,
        "Chain": problems.chain,
        "Recycling robot": problems.recycling_robot,
        "Russell and Norvig's 4 × 3 world": problems.four_by_three,
        "Howard's taxicab": problems.taxicab,
    }
    print_table(HEADER, (finite_row(n, sj.finite_smdp(**m()), True) for n, m in named.items()))


def units() -> None:
    """The largest change in a median result, when the same seeds meet other units."""

    def cart_pole(stretch: float, shift: float, money: float, time: float) -> Any:
        problem, params = CartPole(), CartPole.default_params

        def step(key: jax.Array, state: Any, action: Any, units: Any) -> Any:
            state, reward, fallen = problem.move(state, action, params)
            return state, units[2] * reward, units[3], fallen

        return sj.process(
            init=lambda key, units: problem.start(key),
            step=step,
            features=lambda state, units: units[0] * state + units[1],
            num_actions=2,
            params=np.array([stretch, shift, money, time], float),
            max_episode_steps=500,
        )

    def tijms(stretch: float, shift: float, money: float, time: float) -> Any:
        arrays = problems.tijms()
        return sj.finite_smdp(**arrays | {"R": money * arrays["R"], "T": time * arrays["T"]})

    def row(name: str, build: Any, make: Any, changes: list[tuple[float, ...]]) -> tuple[str, str]:
        score, plain = simulated if build is cart_pole else exact, build(1, 0, 1, 1)
        medians = []
        for numbers in [(1, 0, 1, 1), *changes]:
            process = build(*numbers)
            if build is cart_pole:
                medians.append(np.median(scores(process, make, score)) / numbers[2])
            else:
                medians.append(np.median(scores(process, make, lambda _, p: exact(plain, p))))
        return (
            f"{name}, `{make.__name__}`",
            f"{np.abs(np.divide(medians, medians[0]) - 1).max():.2%}",
        )

    scaled = [(1, 0, 1e3, 1), (1, 0, 1, 1e3)]
    cases = [("Tijms's maintenance", tijms, make, scaled) for make in TABLES]
    cases.append(("CartPole", cart_pole, sj.neural_ac, [(1e3, 1e4, 1e3, 1e3)]))
    print_table(("Problem", "Largest change"), (row(*case) for case in cases))


def critics() -> None:
    """How far SM-DCAC's critic is from the exact values of the policy that it returns."""

    def row(name: str, arrays: dict[str, Any], rate: float) -> tuple[str, ...]:
        model, gaps = sj.finite_smdp(**arrays), []
        for seed in SEEDS:
            run = sj.train(jax.random.key(seed), model, sj.sm_dcac(rate))
            values = sj.evaluate_exact(model, run.policy, rate).values
            gaps.append(np.abs(run.critic / values - 1).max())
        return name, f"{rate:g}", f"{np.median(gaps):.1%} ({max(gaps):.1%})"

    cases = (
        ("§4.2", problems.section_4_2(), 0.1),
        ("Gosavi's two states", problems.two_state(), 0.001),
        ("Tijms's maintenance", problems.tijms(), 0.01),
        ("RiverSwim", problems.river_swim(), 0.05),
    )
    print_table(("Problem", "γ", "Gap in the worst state"), (row(*case) for case in cases))


if __name__ == "__main__":
    run_sections(__doc__, tuned, untouched, units, critics)
