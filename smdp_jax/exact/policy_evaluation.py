"""The long-run figures and the values of one policy, on the host in double precision."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.base.errors import InputError, InputWarning
from smdp_jax.exact.episode_totals import Episodes, values_until
from smdp_jax.exact.finite_model import FiniteSMDP, mean_reward, mean_square
from smdp_jax.exact.matrix_model import SAME, Tables, chosen
from smdp_jax.exact.model_checks import check_finite
from smdp_jax.exact.policy_chain import SMALL, PolicyChain
from smdp_jax.exact.solutions import ExactEvaluation

# A mean reward this small beside its deviation is what rounding has left of a fair gamble.
_FAIR = 1e-14


class Moments(NamedTuple):
    """[A, S] mean and variance of the reward of one step."""

    mean: np.ndarray
    spread: np.ndarray

    @staticmethod
    def of(model: FiniteSMDP) -> "Moments":
        mean = mean_reward(model)
        spread = mean_square(model, mean)
        fair = (abs(mean) <= _FAIR * np.sqrt(spread)) & np.isfinite(spread)
        return Moments(np.where(fair, 0.0, mean), spread)

    def squared_distance(self, centre: Any) -> np.ndarray:
        """E (r − centre)², without the cancellation of E r² − 2 centre E r + centre²."""
        return self.spread + (self.mean - centre) ** 2


class LongRun:
    """Averages over each closed class of an undiscounted chain."""

    def __init__(
        self,
        shares: np.ndarray,
        classes: np.ndarray,
        time: np.ndarray,
        policy: np.ndarray,
        moments: Moments,
    ) -> None:
        self.shares, self.classes, self.policy = shares, classes, policy
        self.time = np.bincount(classes, shares * time)
        self.reward = self.per_step(moments.mean)
        self.gain = self.reward / self.time
        self.variance = self.per_time(moments.squared_distance(self.reward[self.classes]))

    def per_step(self, values: np.ndarray) -> np.ndarray:
        """The mean of [A, S] values in each class."""
        return np.bincount(self.classes, self.shares * chosen(values, self.policy))

    def per_time(self, values: np.ndarray) -> np.ndarray:
        return self.per_step(values) / self.time

    def disagreement(self, name: str, figure: np.ndarray, size: float) -> str | None:
        """How a figure differs between classes, if it does."""
        if np.ptp(figure) <= SAME * size:
            return None
        low, high = (
            f"{figure[c]:.12g} from state {(self.shares * (self.classes == c)).argmax()}"
            for c in (figure.argmin(), figure.argmax())
        )
        return f"the policy's {name} depends on the starting state: it is {low} and {high}"


def evaluate(model: FiniteSMDP, policy: np.ndarray, rate: float, theta: float) -> ExactEvaluation:
    """See `evaluate_exact`. The policy is [S] actions or [A, S] probabilities."""
    measure = _of_endless_run if model.terminal is None else _of_episodes
    run, figures, values = measure(model, policy, Moments.of(model), rate, theta)
    stationary = run.shares / len(run.gain)
    return ExactEvaluation(values=values, stationary=stationary, converged=np.True_, **figures)


def _of_endless_run(
    model: FiniteSMDP, policy: np.ndarray, moments: Moments, rate: float, theta: float
) -> tuple[LongRun, dict[str, Any], np.ndarray]:
    chain = Tables.of(model).chain(policy)
    # The rewards go first: if iteration cannot settle them, the shares are not left to it either.
    relative = chain.solve(chosen(moments.mean, policy))[1]
    run = LongRun(*chain.stationary(), chain.time, policy, moments)
    gain_size = run.per_time(abs(moments.mean)).max()
    if not rate and (fault := run.disagreement("gain", run.gain, gain_size)):
        raise InputError(
            f"{fault}, which it never leaves, or too rarely to compute. Give a discount_rate "
            "for each state's value, or make a model of each closed set of states"
        )
    figures = _figures(model, run, moments, theta, needs_score=bool(theta and not rate))

    worth = chosen(mean_reward(model, rate) if rate else moments.mean, policy)
    if theta:
        centre = run.reward[0] if len(run.reward) == 1 else _mean_reward_ahead(chain, run)
        worth = worth - theta * chosen(moments.squared_distance(centre), policy)
    if rate:
        gains, relative = Tables.of(model, rate).chain(policy).solve(worth)
        values = gains / rate + relative
    else:
        relative = chain.solve(worth)[1] if theta else relative
        time = run.shares * chain.time  # which spare a solve, where they serve every state
        single = len(run.gain) == 1 and len(time) > SMALL
        values = relative - time @ relative / time.sum() if single else centred(chain, relative)
    check_finite(values, run.variance)
    return run, figures, values


def _of_episodes(
    model: FiniteSMDP, policy: np.ndarray, moments: Moments, rate: float, theta: float
) -> tuple[LongRun, dict[str, Any], np.ndarray]:
    check_finite(moments.squared_distance(0))
    episodes = Episodes(model, Tables.of(model), policy)
    run = LongRun(*episodes.stationary(), episodes.chain.time, policy, moments)
    worth = chosen(mean_reward(model, rate) if rate else moments.mean, policy)
    if theta:
        size = run.per_step(abs(moments.mean)).max()
        if fault := run.disagreement("mean reward", run.reward, size):
            raise InputError(f"{fault}, where it never ends. So theta has no centre: leave it out")
        worth = worth - theta * chosen(moments.squared_distance(run.reward[0]), policy)
    if rate:
        values = values_until(Tables.of(model, rate), policy, worth, episodes.terminal)
    else:
        values = episodes.totals(worth)
    for state in np.flatnonzero(~np.isfinite(values) & (model.start > 0))[:1]:
        message = (
            f"the policy may never end from state {state}, and its total there is unbounded or has "
            f"no limit: values[{state}] is {values[state]}. A discount_rate makes it finite"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return run, _figures(model, run, moments, theta, needs_score=False), values


def _figures(
    model: FiniteSMDP, run: LongRun, moments: Moments, theta: float, needs_score: bool
) -> dict[str, Any]:
    """The long-run figures by name. One that depends on the start is NaN, with a warning."""
    gains = np.broadcast_to(run.gain[run.classes], moments.mean.shape)
    paced = run.per_time(mean_square(model, pace=gains))
    gain_size = run.per_time(abs(moments.mean)).max()
    variance_size = run.variance.max() + SAME * run.per_time(moments.mean**2).max()
    figures = {
        "gain": (run.gain, gain_size),
        "variance": (run.variance, variance_size),
        "method2_variance": (paced, variance_size + paced.max()),
        "score": (run.gain - theta * run.variance, gain_size + theta * variance_size),
    }
    faults = {name: run.disagreement(name, *figure) for name, figure in figures.items()}
    undefined = [name for name, fault in faults.items() if fault]
    if needs_score and faults["score"]:
        raise InputError(f"{faults['score']}. Make a model of each closed set of states")
    if undefined:
        cause = faults[undefined[0]] if run.time.all() else "the policy's episodes take no time"
        message = f"{cause}. So these are NaN: {', '.join(undefined)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return {name: np.float64(np.nan) if faults[name] else x[0] for name, (x, _) in figures.items()}


def centred(chain: PolicyChain, relative: np.ndarray) -> np.ndarray:
    """Undiscounted relative values, shifted so that their long-run mean over time is 0."""
    return relative - chain.solve(relative * chain.time)[0]


def _mean_reward_ahead(chain: PolicyChain, run: LongRun) -> np.ndarray:
    """[S] the mean reward per step in the class that each state leads to."""
    return chain.solve(run.reward[run.classes] * chain.time)[0]
