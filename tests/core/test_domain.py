"""A user's own domain meets the library as a scenario does, and loads nothing of revenue."""

import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import smdp_jax as sj
from tests.core.machine_domain import AGES, Machine, MachineView, gain_of_renewing_at

KEY = jax.random.key(0)
ROUNDING = 0.02  # a chain ends part of the way through a cycle


def best_gain(cost):
    return max(gain_of_renewing_at(age, cost) for age in range(AGES))


def test_a_domain_is_trained_for_its_own_default_length_and_evaluated():
    machine = Machine(4.0)
    run = sj.train(KEY, machine, sj.sm_disc())
    assert run.curve.steps[-1] == 40_960
    result = sj.evaluate(KEY, machine, run, steps=32_768)
    assert result.gain == pytest.approx(best_gain(4.0), abs=ROUNDING)


def test_a_domain_shows_each_learner_its_own_observations_and_may_adapt_it():
    class Myopic(Machine):
        def adapt_learner(self, learner, process):
            return sj.sm_disc(discount_rate=10.0)

    assert Machine(4.0).process_for_learner(sj.neural_ac()).num_features == 1
    # With no regard for the future, it renews only once running costs more than that.
    run = sj.train(KEY, Myopic(2.5), sj.sm_disc())
    assert run.policy[:4].tolist() == [0, 0, 0, 1]


def test_a_gradient_reaches_a_domain_s_numbers():
    renew_at_3 = (np.arange(AGES) >= 3).astype(int)
    gradient = jax.grad(lambda cost: sj.evaluate(KEY, Machine(cost), renew_at_3, steps=32_768).gain)
    assert gradient(4.0) == pytest.approx(-1 / 4, abs=1e-3)


def test_a_sweep_varies_a_domain_s_settings_and_knows_its_folder(tmp_path):
    def sweep(machine):
        grid = {"cost": [0.5, 6.0]}
        return sj.sweep(machine, sj.sm_disc(), seeds=2, grid=grid, eval_steps=32_768, out=tmp_path)

    table = sweep(Machine(4.0)).table
    expected = [best_gain(cost) for cost in table["cost"]]
    np.testing.assert_allclose(table["gain"], expected, atol=ROUNDING)
    with pytest.raises(sj.InputError):
        sweep(Machine(5.0))


def test_a_policy_file_holds_the_domain_that_the_policy_is_for(tmp_path):
    renew_at_2 = jax.nn.one_hot((jnp.arange(AGES) >= 2).astype(int), 2)
    sj.save_policy(tmp_path / "p", sj.TablePolicy(renew_at_2, MachineView(Machine(4.0))))
    policy = sj.load_policy(tmp_path / "p")
    assert isinstance(policy.view, MachineView) and policy.view.machine.cost == 4
    gain = sj.evaluate(KEY, policy.view.machine, policy, steps=32_768).gain
    assert gain == pytest.approx(gain_of_renewing_at(2, 4.0), abs=ROUNDING)

    program = f"import smdp_jax; smdp_jax.load_policy({str(tmp_path / 'p')!r})"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "'test.machine': import the module that defines it" in result.stderr


def test_two_classes_cannot_share_a_stored_kind():
    with pytest.raises(sj.InputError, match=r"'table' already belongs to .*TablePolicy"):
        sj.stored("Mine", fields="", kind="table")(type("Mine", (), {}))


@pytest.mark.parametrize("kind", ["network", "policy", "machine"])
def test_a_user_s_stored_kind_needs_a_prefix(kind):
    with pytest.raises(sj.InputError, match=rf"prefix of your own, as in 'myproject\.{kind}'"):
        sj.stored("Mine", fields="", kind=kind)(type("Mine", (), {}))


@pytest.mark.parametrize("fields", ["low", "low high step", "low top"])
def test_a_schema_must_name_each_field(fields):
    class Range(NamedTuple):
        low: float
        high: float

    with pytest.raises(sj.InputError, match="each field of Range once: low high"):
        sj.stored("Range", fields=fields)(Range)


def test_a_setting_that_a_domain_cannot_change_is_not_swept():
    class Fixed(Machine):
        with_settings = sj.Domain.with_settings

    with pytest.raises(NotImplementedError, match="Fixed has no with_settings"):
        sj.sweep(Fixed(4.0), sj.sm_disc(), seeds=1, grid={"cost": [0.5, 6.0]})
