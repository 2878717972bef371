"""Actions in parts: their masks, and policies that choose part by part."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.api.train import prepare_training

KEY = jax.random.key(0)


def dials(sizes, allowed=None):
    """Each part earns its setting, and the state turns 0, 1, 2."""

    def events(state, action):
        return sj.Events((state[None] + 1) % 3, probability=jnp.ones(1), reward=action.sum())

    return sj.process(init=lambda key: 0, events=events, num_actions=sizes, allowed=allowed)


def all_but_one(sizes):
    """Each state forbids another option."""
    return lambda state: [jnp.arange(size) != state for size in sizes]


def best_allowed(sizes, state):
    return [size - 1 - (state == size - 1) for size in sizes]


@pytest.mark.parametrize("sizes", [(2, 3), (2, 2), (3,), (3, 2, 4)])
def test_masks_of_parts_allow_their_combinations(sizes):
    expected = [1 not in action for action in itertools.product(*map(range, sizes))]
    assert dials(sizes, all_but_one(sizes)).observe(1).allowed.tolist() == expected


def test_jit_tells_the_two_forms_apart():
    joint = dials((3, 3))
    assert jax.tree.structure(joint) != jax.tree.structure(joint.in_parts())


def test_a_joint_mask_may_still_be_a_list_of_its_rows():
    rows = [[True, False, True], [False, True, True]]
    assert dials((2, 3), lambda state: rows).observe(0).allowed.tolist() == [*rows[0], *rows[1]]
    with pytest.warns(sj.InputWarning, match="nested lists, which are read as one joint mask"):
        seen = dials((2, 2), lambda state: [[True, False], [False, True]]).observe(0)
    assert seen.allowed.tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    ("sizes", "masks", "message"),
    [
        ((3, 3, 3), [np.ones(3)] * 2, "a list of 2 masks, but the action has 3 parts"),
        (
            (3, 2),
            [np.ones(3), np.ones(3)],
            r"part 1 .* has shape \(3,\), but the part has 2 options",
        ),
        ((3, 3, 3), np.ones((3, 3)), "3 × 3 × 3 flags, or a list with a mask for each part"),
        ((3,) * 20, np.ones((20, 3)), "too many combinations for one mask"),
    ],
)
def test_masks_of_the_wrong_form_are_named(sizes, masks, message):
    with pytest.raises(sj.InputError, match=message):
        sj.train(KEY, dials(sizes, lambda state: masks), sj.neural_ac(), steps=1)


def test_a_part_with_no_option_is_named():
    model = dials((2, 3), lambda state: [jnp.ones(2, bool), jnp.full(3, state != 2)])
    message = "state 2, in which the mask of part 1 .* allows no action"
    with pytest.raises(sj.RunError, match=message):
        sj.evaluate(KEY, model, lambda state: jnp.zeros(2, int), steps=1)
    with pytest.raises(sj.InputError, match=message):
        sj.solve_exact(model)


def test_a_forbidden_part_is_caught_and_a_table_is_refused_at_40_parts():
    sizes = (3,) * 40
    model = dials(sizes, all_but_one(sizes))
    with pytest.raises(sj.RunError, match="forbidden action was taken in state 2"):
        sj.evaluate(KEY, model, lambda state: jnp.full(40, 2), steps=1)
    for needs_table in (sj.solve_exact, lambda model: sj.train(KEY, model, sj.sm_ac2())):
        with pytest.raises(
            sj.InputError, match=r"12,157,665,459,056,928,801 combinations.*use hdp"
        ):
            needs_table(model)


def test_neural_ac_learns_each_part_and_its_file_opens_in_either_form(tmp_path):
    sizes = (2, 3, 4)
    model = dials(sizes, all_but_one(sizes))
    run = sj.train(KEY, model, sj.neural_ac(hidden=[4], learning_rate=0.05), steps=40_000)
    sj.save_policy(tmp_path / "parts.policy", run)
    loaded = sj.load_policy(tmp_path / "parts.policy", model)
    best = sj.solve_exact(model)
    assert best.policy.tolist() == [best_allowed(sizes, state) for state in range(3)]
    assert jax.vmap(loaded)(best.states).tolist() == best.policy.tolist()
    assert sj.evaluate_exact(model, run.policy).gain == pytest.approx(best.gain)
    without_process = sj.load_policy(tmp_path / "parts.policy")
    simulated = sj.evaluate(KEY, model, without_process, steps=1)
    assert simulated.gain == pytest.approx(best.gain, rel=0.01)


def test_the_paper_s_preset_takes_parts_too():
    def action():
        return sj.train(KEY, dials((3,) * 15), sj.neural_ac(preset="paper"), steps=1).policy(0)

    assert jax.eval_shape(action).shape == (15,)


@pytest.mark.parametrize("learner", [sj.hdp, sj.neural_ac])
def test_an_observation_grows_with_the_sum_of_the_parts(learner):
    def flags(model, **arguments):
        process, _ = prepare_training(model, learner(**arguments))
        return process.transition_shapes()[0].allowed.size

    line = sj.problems.reentrant(10).process
    assert (flags(line), flags(line, parts=False)) == (30, 59_049)
    assert (flags(dials((3, 3))), flags(dials((3, 3)), parts=True)) == (9, 6)
    assert flags(dials((3,) * 5)) == 15
    with pytest.raises(sj.InputError, match="parts=True needs"):
        flags(dials((2, 3), lambda state: jnp.ones((2, 3))), parts=True)
