"""`compare` as users call it, on a scenario or on a process.

The one name serves both the library and revenue management, so it lives above both. It loads only
the half that a call needs.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from smdp_jax.base.argument_checks import check_seed
from smdp_jax.base.errors import InputError
from smdp_jax.core.domain import Domain
from smdp_jax.core.process import Process

if TYPE_CHECKING:
    from smdp_jax.api.compare import ProcessComparison
    from smdp_jax.core.learner import Learner
    from smdp_jax.core.policy import PolicyLike
    from smdp_jax.revenue.scenario.scenario import Scenario
    from smdp_jax.revenue.workflows.compare_methods import Comparison
    from smdp_jax.revenue.workflows.jobs import JobProgress
    from smdp_jax.revenue.workflows.method_runs import MethodList


def compare(
    scenario: Scenario | Process | Domain,
    methods: MethodList | Mapping[str, Learner | PolicyLike] | None = None,
    *,
    seed: int = 0,
    preset: str = "default",
    flights: int | None = None,
    eval_flights: int | None = None,
    target: float | None = None,
    controls: bool = True,
    on_progress: JobProgress | None = None,
    steps: int | None = None,
    eval_steps: int | None = None,
    eval_episodes: int | None = None,
) -> Comparison | ProcessComparison:
    """Plan or train several methods, and evaluate them all on the same random numbers.

    On a scenario, name the library's own methods. On any process, give a dict of learners and
    policies. The result of one method does not depend on which others are listed. A method that
    fails, for example by diverging, raises no error. It is listed in the result's `failures`, which
    for methods by name are `figures["failures"]`.

    Args:
        scenario: A flight or a network, as from `load_scenario`, or a process.
        methods: A sequence of names, or one string of names separated by commas. By default, all
            methods that suit the scenario. For one leg they are "accept-all", "emsr-a", "emsr-b",
            "emsr-b-resolved", "dp", "sm-dcac", "sm-disc", "sm-ac2" and "neural-ac". For a network
            they are "accept-all", "dlp", "lagrangian" and "neural-ac". Or a dict by name of
            learners, and of anything that `evaluate` takes as a policy.
        seed: The seed of all training and evaluation.
        preset: "default", or "paper" for the settings of Gosavi (2007).
        flights: The number of departures that each learner trains on. The default depends on the
            learner and on the size of the scenario, as in `train`.
        eval_flights: The number of departures on which each policy is evaluated. By default it is
            enough to measure revenue to about 0.05%, if that takes only seconds.
        target: A revenue per flight. The results give the probability of earning less. By default
            it is 90% of the upper bound.
        controls: Whether to work out the control tables and booking curves that `save_results`
            needs.
        on_progress: A function that is called with the name of a job and the fraction of it that is
            done. Any thread may call it.
        steps: With a dict, the steps that each learner trains for. By default its own.
        eval_steps: With a dict, the `steps` of each evaluation.
        eval_episodes: With a dict, the `episodes` of each evaluation.

    Returns:
        A `Comparison` or, for a dict, a `ProcessComparison`. Both have each method's policy and
        evaluation in `results`.

    Raises:
        InputError: If a method is unknown or does not suit the scenario, or a setting is wrong.

    Example:
        >>> import smdp_jax as sj
        >>> flight = sj.load_scenario("gosavi-2007")
        >>> comparison = sj.compare(flight, ["accept-all", "emsr-b"], eval_flights=200)
        >>> list(comparison.results)
        ['emsr-b', 'accept-all']
        >>> 0.95 < comparison.figures["results"][1]["share_of_bound"] < 1
        True

    Note:
        This runs on threads and returns plain numbers, so it does not run under `jit`, `vmap` or
        `grad`. For those, use `train` and `evaluate`.
    """
    if isinstance(scenario, Process) or isinstance(methods, Mapping):
        from smdp_jax.api.compare import compare_on_process

        if (preset, target, controls) != ("default", None, True):
            raise InputError("preset, target and controls are for a scenario's methods by name")
        lengths = (
            {"steps": steps, "flights": flights},
            {"steps": eval_steps, "episodes": eval_episodes, "flights": eval_flights},
        )
        return compare_on_process(scenario, methods, check_seed(seed), *lengths, on_progress)
    from smdp_jax.revenue.workflows.compare_methods import compare_on_scenario

    if (steps, eval_steps, eval_episodes) != (None, None, None):
        raise InputError("for a scenario's methods, give flights and eval_flights")
    settings = seed, preset, flights, eval_flights, target, controls
    return compare_on_scenario(scenario, methods, *settings, on_progress)  # type: ignore[arg-type]
