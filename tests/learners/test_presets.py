"""The public learners' arguments, their typed settings, and how they print."""

import dataclasses

import jax
import jax.numpy as jnp
import optax
import pytest

import smdp_jax as sj
from experiments.library.problems import section_4_2
from smdp_jax.base.pytrees import pytree
from smdp_jax.base.schemas import stored_leaves
from smdp_jax.learners.neural.soap import scale_by_soap
from smdp_jax.learners.presets.tabular_presets import QLearningSettings
from smdp_jax.learners.recipes import ProcessTraits
from smdp_jax.learners.tabular.step_sizes import StepSize

KEY, MODEL = jax.random.key(0), sj.finite_smdp(**section_4_2())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sj.sm_dcac(0), "discount_rate must be"),
        (lambda: sj.sm_ac2(float("nan")), "theta must be"),
        (lambda: sj.sm_dcac(method=3), "method must be"),
        (lambda: sj.sm_disc(exploration=2), "at most 1"),
        (lambda: sj.sm_disc(preset="Paper"), "preset must be"),
        (lambda: sj.sm_dcac(preset="paper", actor_decay=0.5), "leave out actor_decay"),
        (lambda: sj.neural_ac(theta=0.1, method=2), "give a discount_rate"),
        (lambda: sj.neural_ac(hidden=[0]), "hidden must be"),
        (lambda: sj.train(jax.random.key(0), MODEL, sj.neural_ac(risk_aversion=1)), "use theta"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()


@pytest.mark.parametrize("make", [sj.sm_dcac, sj.sm_ac2, sj.sm_disc, sj.neural_ac, sj.hdp])
def test_every_number_overrides_a_setting_of_its_name(make):
    learner = make()
    learner = learner.with_settings(**dict.fromkeys(learner.settings, 0.125))
    settings = learner.override(learner.preset.defaults(ProcessTraits(1.0, ends=False)))
    assert {getattr(settings, name) for name in learner.settings} == {0.125}
    assert learner.arguments.keys() == learner.default_arguments.keys()


def test_a_misspelt_setting_is_an_error():
    learner = sj.sm_disc()
    with pytest.raises(TypeError, match="explortion"):
        learner.with_settings(explortion=0.2)
    with pytest.raises(TypeError, match="explortion"):
        dataclasses.replace(learner, settings={"explortion": 0.2}).override(QLearningSettings())


def test_a_changed_setting_is_checked_and_keeps_the_options():
    learner = sj.neural_ac(0.1, theta=0.2, method=2, hidden=[3]).with_settings(theta=1)
    assert repr(learner) == "neural_ac(discount_rate=0.1, theta=1.0, method=2, hidden=(3,))"
    with pytest.raises(sj.InputError, match="trace_decay must be"):
        learner.with_settings(trace_decay=2)


def test_learners_and_critics_print_briefly():
    assert repr(sj.sm_dcac()) == "sm_dcac()"
    assert repr(sj.sm_ac2(0.1, preset="paper")) == "sm_ac2(theta=0.1, preset='paper')"
    assert repr(sj.hdp(optimizer=optax.sgd(0.1))) == "hdp(optimizer=...)"

    printed = []

    def critic(key, rate):
        learner = sj.neural_ac(rate, preset="paper", hidden=[4])
        untrained = learner.critic(learner.init(key, MODEL), MODEL)
        printed.extend([repr(learner), repr(untrained)])
        return untrained

    critics = jax.eval_shape(jax.vmap(critic), jax.random.split(KEY, 3), jnp.ones(3))
    assert printed == [
        "neural_ac(discount_rate=float32[], preset='paper', hidden=(4,))",
        "Critic(2 features, 17 weights)",
    ]
    assert repr(critics) == "Critic(2 features, 17 weights, for 3 runs)"


def test_a_new_step_size_rule_needs_no_change_to_an_update_rule():
    @pytree
    class Constant(StepSize):
        size: float

        def __call__(self, memory, index, k, error):
            return self.size, memory

    rule = QLearningSettings(discount_rate=0.1, curiosity=None).build(ProcessTraits(1.0, False))
    rule = dataclasses.replace(rule, critic_step=Constant(0.25))
    step = sj.Transition(MODEL.observe(0), 1, sj.Outcome(8.0, 1.0), MODEL.observe(1))
    assert rule.update(rule.init(KEY, MODEL), step).Q.tolist() == [[0, 2], [0, 0]]


def test_checkpoints_name_the_state_of_soap_by_position():
    names = [leaf.name for leaf in stored_leaves(scale_by_soap().init(jnp.ones((2, 3))))]
    assert names == ["0", "1.0.0", "1.0.1", "1.0.2.0.0", "1.0.2.0.1", "1.0.2.1.0", "1.0.2.1.1"]
