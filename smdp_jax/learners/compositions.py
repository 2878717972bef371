"""Each rule, composed from an objective, step sizes and a way to explore."""

from typing import Any

from smdp_jax.base.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.learners.neural.hdp import HDP
from smdp_jax.learners.neural.ppo import PPO
from smdp_jax.learners.neural.single_sample import SingleSample
from smdp_jax.learners.objectives import DifferentialObjective, Objective
from smdp_jax.learners.recipes import ProcessTraits, Settings
from smdp_jax.learners.tabular.actor_critic import ActorCritic
from smdp_jax.learners.tabular.curiosity import Curious
from smdp_jax.learners.tabular.lookup_tables import any_action
from smdp_jax.learners.tabular.q_learning import QLearning
from smdp_jax.learners.tabular.step_sizes import ByVisits, Harmonic, Logarithmic, Normalised


def paper_actor_critic(traits: ProcessTraits, s: Settings) -> Learner:
    steps = Logarithmic(s.critic_step), Harmonic(s.actor_step)
    return ActorCritic(objective(traits, s), *steps, s.q0, any_action)


def paper_q_learning(traits: ProcessTraits, s: Settings) -> Learner:
    return QLearning(objective(traits, s), Logarithmic(s.critic_step), s.exploration)


def actor_critic(traits: ProcessTraits, s: Settings) -> Learner:
    critic_step = ByVisits(s.critic_step, s.critic_decay, s.patience)
    actor_step = Normalised(s.actor_step, s.actor_decay)
    rule = ActorCritic(objective(traits, s), critic_step, actor_step, s.q0, s.evaluates, s.lead)
    return rule if s.curiosity is None else Curious(rule, s.curiosity)


def q_learning(traits: ProcessTraits, s: Settings) -> Learner:
    step = ByVisits(s.critic_step, s.critic_decay, s.patience)
    rule = QLearning(objective(traits, s), step, s.exploration)
    return rule if s.curiosity is None else Curious(rule, s.curiosity)


def ppo(traits: ProcessTraits, s: Settings) -> Learner:
    _refuse_aversion(s)
    batches = {"trace_decay": s.trace_decay, "batch": s.batch, "descents": s.descents}
    first = (
        s.first_discount / traits.time_scale
        if s.first_discount and s.discount_rate is None
        else None
    )
    return PPO(
        **neural(traits, s), **batches, replicas=1, curiosity=s.curiosity, first_discount=first
    )


def single_sample(traits: ProcessTraits, s: Settings) -> Learner:
    _refuse_aversion(s)
    if traits.continuous:
        raise InputError("the paper's preset has no continuous actions: use the default")
    return SingleSample(**neural(traits, s))


def hdp(traits: ProcessTraits, s: Settings) -> Learner:
    if traits.model is None or traits.continuous:
        raise InputError("hdp needs a process with events= and num_actions: use neural_ac")
    # An episode that is only cut off is part of a long run.
    goal = (Objective if traits.model.finishes else DifferentialObjective)(s.discount_rate)
    batches = {
        "trace_decay": s.trace_decay,
        "batch": s.batch,
        "descents": s.descents,
        "replicas": 1,
    }
    own = {"exploration": s.exploration, "time_scale": traits.time_scale}
    return HDP(
        goal,
        s.learning_rate,
        None,
        s.optimizer,
        s.hidden,
        s.network,
        traits.model,
        **batches,
        **own,
    )


def objective(traits: ProcessTraits, s: Settings) -> Objective:
    rate = s.discount_rate
    if rate is None and s.discount is not None:
        rate = s.discount / traits.time_scale
    return s.pricing(rate, s.theta, s.method or 1)


def neural(traits: ProcessTraits, s: Settings) -> dict[str, Any]:
    """The fields of a `NeuralLearner`."""
    names = "learning_rate", "entropy", "optimizer", "hidden", "network"
    return {name: s[name] for name in names} | {
        "objective": objective(traits, s),
        "model": traits.model,
    }


def _refuse_aversion(s: Settings) -> None:
    if s.risk_aversion is not None:
        raise InputError("risk_aversion is about the revenue of a scenario: elsewhere use theta")
