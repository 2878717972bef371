"""A step that breaks a rule is named, with its cause, its number and its state."""

import jax
import jax.numpy as jnp
import pytest

import smdp_jax as sj

KEY = jax.random.key(0)
FAULTS = {
    "range": "step 299, .* reached state 1000, which is out of range",
    "stuck": "step 299, .* reached state 300 with no allowed action",
    "forbidden": "step 300, .* a forbidden action was taken in state 300",
    "negative time": "step 300, .* from state 300 took a time that is negative",
    "NaN time": "step 300, .* from state 300 took a time",
    "NaN reward": "step 300, .* from state 300 gave a reward that is NaN",
    "infinite reward": "step 300, .* from state 300 gave a reward",
}


def step(key, count, action, broken):
    at = {name: flag & (count == 300) for name, flag in broken.items()}
    reward = jnp.where(at["NaN reward"], jnp.nan, jnp.where(at["infinite reward"], jnp.inf, 1))
    time = jnp.where(at["negative time"], -1, jnp.where(at["NaN time"], jnp.nan, 1))
    return jnp.where(broken["range"] & (count == 299), 1_000, count + 1), reward, time


def allowed(count, broken):
    return jnp.array([~broken["stuck"] & ~broken["forbidden"], ~broken["stuck"]]) | (count != 300)


def init(key, broken):
    return 0


def counter(fault):
    """It counts its steps, and goes wrong at 300."""
    broken = {name: jnp.bool_(name == fault) for name in FAULTS}
    functions = {"init": init, "step": step, "allowed": allowed}
    return sj.process(**functions, num_actions=2, num_states=1_000, params=broken)


def first_action(_):
    return 0


class Stubborn(sj.Learner):
    def init(self, key, process):
        return ()

    def act(self, state, observation, key):
        return 0

    def update(self, state, transition):
        return state

    def policy(self, state, process):
        return first_action


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_has_its_own_message(fault):
    with pytest.raises(sj.RunError, match=f"for seed 0 at {FAULTS[fault]}") as raised:
        sj.train(KEY, counter(fault), Stubborn(), steps=600)
    assert "step size" not in str(raised.value)
    with pytest.raises(sj.RunError, match=f"chain 0 at {FAULTS[fault]}"):
        sj.evaluate(KEY, counter(fault), first_action, steps=1)


def test_runs_under_vmap_tell_a_fault_from_divergence():
    def run(seed, process, size):
        learner = sj.sm_disc(0.1, preset="paper", critic_step=size)
        return sj.train(jax.random.key(seed), process, learner, steps=600)

    processes = jax.tree.map(lambda *x: jnp.stack(x), *map(counter, (None, "range", None)))
    runs = jax.vmap(run)(jnp.array([4, 5, 6]), processes, jnp.array([0.1, 0.1, jnp.inf]))
    assert runs.diverged.tolist() == [False, True, True]
    failed = rf"failed for run 1 \(seed 5\) at {FAULTS['range']}"
    with pytest.raises(sj.RunError, match=rf"{failed}.*diverged for run 2 \(seed 6\): lower the"):
        runs.check()


def test_features_count_only_for_a_learner_that_reads_them():
    class Neural(Stubborn):
        tabular = False

    process = sj.process(
        init=lambda key: 0.0,
        step=lambda key, x, action: (x + 1, 1, 1),
        features=lambda x: jnp.log(3 - x),
        num_actions=1,
    )
    assert sj.train(KEY, process, Stubborn(), steps=9).curve.gain == 1
    with pytest.raises(sj.RunError, match=r"step 2, .* a state with features that are NaN or inf"):
        sj.train(KEY, process, Neural(), steps=9)


@pytest.mark.parametrize(
    "rest", [(False,), (jnp.bool_(True), {}), (False, False, {}), (True, 1.0)], ids=len
)
def test_a_step_in_gyms_order_is_refused(rest):
    process = sj.process(init=lambda key: 0, step=lambda k, s, a: (s, 1.0, *rest), num_actions=1)
    with pytest.raises(sj.InputError, match="a time cannot be a boolean"):
        sj.train(KEY, process, Stubborn(), steps=9)
