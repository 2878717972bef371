"""The presets: the objective, step sizes and exploration that each rule is given."""

from typing import Any

import jax
import optax

from smdp_jax.core.errors import InputError
from smdp_jax.core.learner import Learner
from smdp_jax.core.process import Process
from smdp_jax.learners.actor_critic import ActorCritic
from smdp_jax.learners.curiosity import Curious
from smdp_jax.learners.objectives import Centred, Differential, Objective
from smdp_jax.learners.policy_gradient import PolicyGradient
from smdp_jax.learners.q_learning import QLearning
from smdp_jax.learners.recipes import Traits
from smdp_jax.learners.single_sample import SingleSample
from smdp_jax.learners.step_sizes import ByVisits, Harmonic, Logarithmic, Normalised
from smdp_jax.learners.tables import any_action, best_action

DEFAULT_DISCOUNT = 0.01  # over one typical step, or over a whole episode
# With no discount at all, going round in circles for ever could tie with reaching a goal.
_ENDING_TABLE_DISCOUNT, _ENDING_NEURAL_DISCOUNT = 0.001, 0.01
BATCH = 8
_CURIOSITY = 0.3
SGD = optax.sgd(1.0)
ADAM = optax.adam(lambda count: jax.lax.rsqrt(1 + count / 300), b2=0.99)


def paper_actor_critic(
    traits: Traits, *, critic_step: Any = 1.0, actor_step: Any = 0.001, q0: Any = 1e6, **goal: Any
) -> Learner:
    steps = Logarithmic(critic_step), Harmonic(actor_step)
    return ActorCritic(_paper_objective(traits, **goal), *steps, q0, any_action)


def paper_q_learning(
    traits: Traits, *, critic_step: Any = 1.0, exploration: Any = 1.0, **goal: Any
) -> Learner:
    return QLearning(_paper_objective(traits, **goal), Logarithmic(critic_step), exploration)


def actor_critic(
    traits: Traits,
    *,
    critic_step: Any = 1.0,
    critic_decay: Any = 0.6,
    actor_step: Any = 0.3,
    actor_decay: Any = 0.3,
    q0: Any = 2.0,
    curiosity: Any = _CURIOSITY,
    **goal: Any,
) -> Learner:
    steps = ByVisits(critic_step, critic_decay, patience=4), Normalised(actor_step, actor_decay)
    rule = ActorCritic(_table_objective(traits, **goal), *steps, q0, best_action, lead=0.5)
    return Curious(rule, curiosity)


def q_learning(
    traits: Traits,
    *,
    critic_step: Any = 1.0,
    critic_decay: Any = 0.6,
    exploration: Any = 0.1,
    curiosity: Any = _CURIOSITY,
    **goal: Any,
) -> Learner:
    # Less patient than the actor-critic, since a maximum over noisy values is biased upwards.
    step = ByVisits(critic_step, critic_decay, patience=2)
    return Curious(QLearning(_table_objective(traits, **goal), step, exploration), curiosity)


def policy_gradient(
    traits: Traits,
    *,
    learning_rate: Any = 0.005,
    entropy: Any = None,
    trace_decay: Any = None,
    curiosity: Any = 1.0,
    optimizer: Any = ADAM,
    hidden: Any = None,
    network: Any = None,
    batch: int = BATCH,
    **goal: Any,
) -> Learner:
    # What an episode pays often comes only at its end, so errors are carried further back.
    entropy = (0.02 if traits.ends else 0.05) if entropy is None else entropy
    trace_decay = (0.9 if traits.ends else 0.7) if trace_decay is None else trace_decay
    neural = _neural_objective(traits, **goal), learning_rate, entropy, optimizer, hidden, network
    return PolicyGradient(*neural, trace_decay, batch, replicas=1, descents=8, curiosity=curiosity)


def single_sample(
    traits: Traits,
    *,
    learning_rate: Any = 0.002,
    entropy: Any = 0.2,
    optimizer: Any = SGD,
    hidden: Any = None,
    network: Any = None,
    **goal: Any,
) -> Learner:
    objective = _neural_objective(traits, **goal)
    return SingleSample(objective, learning_rate, entropy, optimizer, hidden, network)


def table_steps(process: Process) -> int:
    """Enough for each state and action, and for values to travel back through an episode."""
    pairs = (process.num_states or 0) * process.num_actions
    return min(max(2_000 * pairs, 3_000_000 if process.ends else 1_000_000), 50_000_000)


def _paper_objective(
    traits: Traits, discounted: bool = True, discount_rate: Any = 0.01, **penalty: Any
) -> Objective:
    if discounted:
        return Objective(discount_rate, **penalty)
    return (Objective if traits.ends else Centred)(None, **penalty)


def _table_objective(
    traits: Traits, discounted: bool = True, discount_rate: Any = None, **penalty: Any
) -> Objective:
    # Where episodes end, a price on time would be a reward or a cost of ending.
    if traits.ends:
        default = _ENDING_TABLE_DISCOUNT / traits.time_scale
        return Objective(default if discount_rate is None else discount_rate, **penalty)
    if discounted and discount_rate is None:
        discount_rate = DEFAULT_DISCOUNT / traits.time_scale
    return Differential(discount_rate, **penalty)


def _neural_objective(
    traits: Traits, discount_rate: Any = None, risk_aversion: Any = None, **penalty: Any
) -> Objective:
    if risk_aversion is not None:
        raise InputError("risk_aversion is about the revenue of a scenario: elsewhere use theta")
    if traits.ends:
        default = _ENDING_NEURAL_DISCOUNT / traits.time_scale
        return Objective(default if discount_rate is None else discount_rate, **penalty)
    return Centred(discount_rate, **penalty)
