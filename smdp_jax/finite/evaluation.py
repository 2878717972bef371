"""The long-run figures and the values of one policy, on the host in double precision."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from smdp_jax.core.errors import InputError, InputWarning, RunError
from smdp_jax.finite.chain import Chain
from smdp_jax.finite.model import FiniteSMDP
from smdp_jax.finite.results import ExactEvaluation
from smdp_jax.finite.tables import Tables, chosen

# Two figures closer than this, relative to the size of their terms, differ only by rounding.
SAME = 1e-11


class Moments(NamedTuple):
    """[A, S] mean and variance of the reward of one step."""

    mean: np.ndarray
    spread: np.ndarray

    @staticmethod
    def of(model: FiniteSMDP) -> "Moments":
        mean = model.expect(model.rewards)
        rewards, centre = model.aligned(model.rewards, mean)
        return Moments(mean, model.expect((rewards - centre) ** 2))

    def squared_distance(self, centre: Any) -> np.ndarray:
        """E (r − centre)², without the cancellation of E r² − 2 centre E r + centre²."""
        return self.spread + (self.mean - centre) ** 2


class LongRun:
    """Averages over each closed class of an undiscounted chain."""

    def __init__(self, chain: Chain, policy: np.ndarray, moments: Moments) -> None:
        self.policy = policy
        self.shares, self.classes = chain.stationary()
        self.time = np.bincount(self.classes, self.shares * chain.time)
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
    tables, moments = Tables.of(model), Moments.of(model)
    chain = tables.chain(policy)
    # The rewards go first: if iteration cannot settle them, the shares are not left to it either.
    relative = chain.solve(chosen(moments.mean, policy))[1]
    run = LongRun(chain, policy, moments)
    gain_size = run.per_time(abs(moments.mean)).max()
    if not rate and (fault := run.disagreement("gain", run.gain, gain_size)):
        raise InputError(
            f"{fault}, which it never leaves, or too rarely to compute. Give a discount_rate "
            "for each state's value, or make a model of each closed set of states"
        )

    rewards, times = model.aligned(model.rewards, model.times)
    gains = np.broadcast_to(run.gain[run.classes], moments.mean.shape)
    paced = model.expect((rewards - model.aligned(gains, times)[0] * times) ** 2)
    variance_size = run.variance.max() + SAME * run.per_time(moments.mean**2).max()
    score = run.gain - theta * run.variance
    figures = {
        "gain": (run.gain, gain_size),
        "variance": (run.variance, variance_size),
        "method2_variance": (run.per_time(paced), variance_size + run.per_time(paced).max()),
        "score": (score, gain_size + theta * variance_size),
    }
    faults = {name: run.disagreement(name, *figure) for name, figure in figures.items()}
    undefined = [name for name, fault in faults.items() if fault]
    if theta and not rate and faults["score"]:
        raise InputError(f"{faults['score']}. Make a model of each closed set of states")
    if undefined:
        message = f"{faults[undefined[0]]}. So these are NaN: {', '.join(undefined)}"
        warnings.warn(message, InputWarning, stacklevel=2)

    worth = chosen(moments.mean, policy)
    if theta:
        centre = run.reward[0] if len(run.reward) == 1 else _mean_reward_ahead(chain, run)
        worth = worth - theta * chosen(moments.squared_distance(centre), policy)
    if rate:
        gains, relative = Tables.of(model, rate).chain(policy).solve(worth)
        values = gains / rate + relative
    else:
        values = centred(chain, chain.solve(worth)[1] if theta else relative)
    check_finite(values, run.variance)
    scalars = {
        name: np.float64(np.nan) if faults[name] else x[0] for name, (x, _) in figures.items()
    }
    stationary = run.shares / len(run.gain)
    return ExactEvaluation(values=values, stationary=stationary, converged=np.True_, **scalars)


def centred(chain: Chain, relative: np.ndarray) -> np.ndarray:
    """Undiscounted relative values, shifted so that their long-run mean over time is 0."""
    return relative - chain.solve(relative * chain.time)[0]


def check_finite(*figures: Any) -> None:
    if not all(np.isfinite(figure).all() for figure in figures):
        raise RunError("the result overflows double precision: rescale the rewards or the times")


def _mean_reward_ahead(chain: Chain, run: LongRun) -> np.ndarray:
    """[S] the mean reward per step in the class that each state leads to."""
    return chain.solve(run.reward[run.classes] * chain.time)[0]
