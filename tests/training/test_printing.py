"""Results print as a few lines, whether they are plain, batched, traced or only shapes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.training.printing import describe_number

KEY = jax.random.key(0)


def step(key, state, action, pay):
    return state, pay * (1 + action), 1.0


def init(key, pay):
    return 0


def results(pay):
    """Episodes of two steps, where action 1 pays twice as much as action 0."""
    shop = sj.process(
        init=init, step=step, num_actions=2, num_states=1, max_episode_steps=2, params=pay
    )
    run = sj.train(KEY, shop, sj.sm_disc(0.1), steps=512)
    evaluation = sj.evaluate(KEY, shop, np.array([1]), episodes=4)
    return run, evaluation, evaluation.risk(target=1.0), run.state, run.curve


def test_a_result_says_what_was_found():
    run, evaluation, risk, *_ = results(1.5)
    assert repr(run).splitlines()[:2] == ["Run of 512 steps", "  policy:  [1]"]
    assert repr(evaluation).splitlines() == [
        "Evaluation of 4 episodes, ± a standard error",
        "  mean: 6 ± 0 for each episode",
        "  gain: 3 ± 0 for each unit of time",
    ]
    assert "  tail_mean:     6 (95% interval 6 to 6)" in repr(risk).splitlines()
    assert "bump_chance" not in repr(risk)


def test_batches_tracers_and_placeholders_print_briefly():
    printed = []

    def printing(pay):
        traced = results(pay)
        printed.extend(map(repr, traced))
        return traced

    batch = jax.vmap(printing)(jnp.array([1.0, jnp.nan, 2.0]))
    run, evaluation, *_ = batch
    assert "in a batch of 3" in repr(run) and "1 of 3, and check() says why" in repr(run)
    assert "mean: [4 … 8] ± 0" in repr(evaluation)
    for placeholder in (lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), np.ndim, lambda x: None):
        printed.extend(map(repr, jax.tree.map(placeholder, batch)))
    for text in [*printed, *map(repr, batch)]:
        assert len(text.splitlines()) <= 6 and "_fault" not in text, text


@pytest.mark.parametrize(
    ("value", "text"),
    [(20_983.4, "20,983"), (0.123456, "0.1235"), (np.nan, "nan"), (np.array([2, 1]), "[1 … 2]")],
)
def test_numbers_are_rounded_for_reading(value, text):
    assert describe_number(value) == text
