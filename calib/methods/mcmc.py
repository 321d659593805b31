"""Runs a sampler until its chains converge or its budget is spent.

A run's whole state is a dictionary of arrays, and each stage seeds its own random numbers, so a run that is
stopped and resumed gives the same draws as one that is not.
"""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from calib.errors import InputError, suggest
from calib.methods.diagnostics import MOST_R_HAT, effective_sizes, modes_of, r_hats
from calib.methods.ensemble import Ensemble
from calib.methods.hmc import Hamiltonian
from calib.methods.target import Candidates, Density, Progress, State, Target
from calib.schema import Table

Mode = tuple[np.ndarray, np.ndarray]  # a centre and a covariance
SAMPLERS: dict[str, Any] = {"emcee": Ensemble, "hmc": Hamiltonian}
TOLERANCE = 1e-5  # the solver's error while sampling, as a share of the peak
LEAST_DRAWS = 8  # R-hat splits each chain in two, and needs four in each half
_BLOCK = 50  # draws between two checkpoints
_MOST_FOR_EMCEE = 3  # parameters; an ensemble needs no gradient, but its cost grows with their square
# The effective size to aim for is half again over the least that passes, so that a run does not stop on a lucky
# estimate; and for a small problem, whose draws are cheap, enough to fix an interval's ends to 3% of its width.
_ENOUGH, _PLENTY, _SMALL, _CHEAP_DRAWS = 600, 2000, 10, 1000
# Iterations of warm-up, beyond the sampler's own. Each coordinate adds a row to what must be learnt.
_WARMUP_EACH, _LEAST_WARMUP = 8, 30
_ANCHORS = 32  # the chains' latest places, on which the solver's step is chosen
_SUSPECTS = 4  # coordinates whose chains differ most are checked first, since one failure spares the rest
_WARMUP_SHOWN = 0.4  # of the progress bar
# Finding the modes, in units of log density.
_NEAR_BEST, _BARRIER = 20, 3  # a worse optimum cannot hold any mass; a lower rise does not keep chains apart
_LEAST_MASS = 0.01
_LEAST_BEND = 0.05  # in spans: a flat direction is given an sd of 4.5, which is wide but finite
# Starting the chains wider than the posterior is what lets R-hat show that they have not mixed.
_OVERDISPERSED, _DRAWN_IN, _MOST_DRAWINGS_IN = 1.5, 0.7, 40


class McmcOptions(Table):
    sampler: str = "auto"
    chains: int | None = Field(default=None, ge=2, le=256)
    warmup: int | None = Field(default=None, ge=10, le=1_000_000)
    draws: int = Field(default=5000, ge=LEAST_DRAWS, le=1_000_000)
    evaluations: int | None = Field(default=None, ge=1)
    seconds: float | None = Field(default=None, gt=0)
    ess: int | None = Field(default=None, ge=400)
    prior_only: bool = False

    @field_validator("sampler")
    @classmethod
    def _known(cls, sampler: str) -> str:
        if sampler not in (known := ["auto", *SAMPLERS]):
            raise InputError(f"there is no sampler '{sampler}'. {suggest(sampler, known)}")
        return sampler

    def enough(self, size: int, draws: int) -> int:
        """The effective size to aim for: well over the least, while draws come cheaply."""
        return self.ess or (_PLENTY if size <= _SMALL and draws < _CHEAP_DRAWS else _ENOUGH)

    def sampler_for(self, size: int) -> str:
        if self.sampler != "auto":
            return self.sampler
        return "emcee" if size <= _MOST_FOR_EMCEE else "hmc"


def begin(
    density: Density, modes: Sequence[Mode], options: McmcOptions, budget: int, seed: int, shaped: int = 0
) -> State:
    """Chains spread around each of these modes. `shaped` coordinates are near normal already, and need less warm-up."""
    rng, size = np.random.default_rng([seed, 0]), len(modes[0][0])
    sampler = SAMPLERS[options.sampler_for(size)]
    chains = options.chains or sampler.chains
    modes = modes[: max(2, chains // 2)]
    mode = np.arange(chains) % len(modes)
    count = sampler.points_per_chain(size)
    points = np.array([_disperse(density, modes[n][0], modes[n][1], count, rng) for n in mode])
    usual = sampler.settling + _WARMUP_EACH * (size - shaped) + shaped
    warmup = options.warmup or max(_LEAST_WARMUP, min(usual, 2 * options.draws))
    return sampler.start(points, modes[0][1]) | {
        "mode": mode,
        "anchor": density.outward(points[:, 0]),
        "warmup": np.array(warmup),
        "budget": np.array(budget),
        "stage": np.array(0),
        "draws": np.zeros((chains, 0, size)),
        "divergent": np.zeros((chains, 0), bool),
    }


def run(density: Any, state: State, options: McmcOptions, seed: int, progress: Progress) -> Iterator[State]:
    """Yields the state after each stage; the last one has `stop`, the reason for stopping."""
    sampler = SAMPLERS[options.sampler_for(state["x"].shape[1])]
    budget, seconds, began = (
        options.evaluations or int(state["budget"]),
        options.seconds or np.inf,
        time.monotonic(),
    )
    workload = density.workload

    def out_of(share: float = 1.0) -> str | None:
        """Which budget is spent, if only that share of it may be."""
        if workload.evaluations >= share * budget:
            return "evaluations"
        return "seconds" if time.monotonic() - began >= share * seconds else None

    density = density.accurate_at(state["anchor"], TOLERANCE)
    while (stage := int(state["stage"])) < len(sampler.warmup):
        progress("warming up", _WARMUP_SHOWN * sum(sampler.warmup[:stage]))
        count = max(5, round(sampler.warmup[stage] * int(state["warmup"])))
        spent = partial(out_of, sum(sampler.warmup[: stage + 1]) / 2)
        state = sampler.warm(density, state, stage, count, np.random.default_rng([seed, 1, stage]), spent)
        state |= {
            "stage": np.array(len(sampler.warmup) if state.get("settled") else stage + 1),
            "anchor": np.vstack([state["anchor"], density.outward(state["x"])])[-_ANCHORS:],
        }
        density = density.accurate_at(state["anchor"], TOLERANCE)
        yield state

    if "draws" in options.model_fields_set and not options.evaluations:
        budget = 2**62  # someone who asks for a number of draws wants them, however long they take
    while not (stop := _reason_to_stop(state, options, out_of(), progress)):
        done, block = state["draws"].shape[1], []
        # Only at each doubling, so that the sampler settles and the draws stay right in the long run.
        if done >= max(4 * _BLOCK, 2 * int(state.get("revised", 0))):
            state = sampler.revise(density, state, np.random.default_rng([seed, 3, done]))
            state = state | {"revised": np.array(done)}
        count = min(_BLOCK, options.draws - done)
        for move in sampler.sample(density, state, count, np.random.default_rng([seed, 2, done])):
            block.append(move)
            if done + len(block) >= LEAST_DRAWS and out_of():
                break
        states, divergent = zip(*block, strict=True)
        state = states[-1] | {
            "draws": np.concatenate(
                [state["draws"], density.outward(np.stack([s["x"] for s in states], axis=1))], axis=1
            ),
            "divergent": np.concatenate([state["divergent"], np.stack(divergent, axis=1)], axis=1),
        }
        yield state
    yield state | {"stop": np.array(stop)}


def _reason_to_stop(state: State, options: McmcOptions, spent: str | None, progress: Progress) -> str | None:
    done = state["draws"].shape[1]
    if done == 0:
        return None
    out_of = "draws" if done >= options.draws else spent
    blocks = done // _BLOCK
    # Checks grow rarer as they grow dearer.
    if out_of or (blocks >= 4 and blocks % (1 + blocks // 12) == 0):
        enough = options.enough(state["x"].shape[1], done)
        if (drawn := done * len(state["x"])) < enough and not out_of:  # too few, even if independent
            progress(f"sampling: {drawn} draws", _WARMUP_SHOWN)
        else:
            ess = _least_size(state["draws"], enough)
            share = _WARMUP_SHOWN + (1 - _WARMUP_SHOWN) * min(1, np.nan_to_num(ess) / enough)
            progress(f"sampling: effective size {ess:.0f} of {enough}", share)
            if ess >= enough:  # R-hat is as dear as all the rest, and cannot stop a run by itself
                r_hat = r_hats(state["draws"]).max()
                progress(f"sampling: R-hat {r_hat:.3f}, effective size {ess:.0f}", share)
                # More draws do not cure divergences, so they do not keep the run going.
                if r_hat <= MOST_R_HAT:
                    return "mixed"
        if not out_of and modes_of(state["draws"]).max() > 0:
            return "modes"
    return out_of


@np.errstate(all="ignore")
def _least_size(draws: np.ndarray, enough: int) -> float:
    """The least effective size; or that of a few coordinates, if they already fall short."""
    apart = draws.mean(axis=1).var(axis=0) / draws.var(axis=(0, 1))
    ess = np.inf
    for columns in filter(len, np.split(np.argsort(-apart), [_SUSPECTS])):
        if not (ess := np.min(effective_sizes(draws[..., columns]), initial=ess)) >= enough:
            break
    return ess


def distinct_modes(density: Target, found: Candidates) -> list[Mode]:
    """Distinct optima with their covariances, unless the normal approximation gives them under 1% of the mass."""
    near = found.x[found.cost < found.cost[0] + _NEAR_BEST]
    costs, _, jacobians = density.linearise(near, precise=True)
    modes: list[Mode] = []
    masses = []
    for x, cost, jacobian in zip(
        near, costs, np.nan_to_num(jacobians.dense(), posinf=0, neginf=0), strict=True
    ):
        span = density.span(x)
        bends, directions = np.linalg.eigh(np.outer(span, span) * (jacobian @ jacobian.T))
        bends = np.maximum(bends, _LEAST_BEND)
        # The same mode, if the cost does not rise on the way there.
        ways = (np.linspace(x, other, 9) for other, _ in modes)
        if all(density.cost(way).max() > cost + _BARRIER for way in ways):
            modes.append((x, np.outer(span, span) * ((directions / bends) @ directions.T)))
            masses.append(-cost - np.log(bends).sum() / 2)
    return [modes[n] for n in np.argsort(masses)[::-1] if masses[n] >= max(masses) + np.log(_LEAST_MASS)]


def _disperse(
    density: Density, centre: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Wider than the normal approximation, but drawn in where that leaves a curved ridge far behind."""
    sd = np.sqrt(np.diag(covariance))
    offsets = (
        _OVERDISPERSED
        * sd
        * rng.multivariate_normal(
            0 * sd, covariance / np.outer(sd, sd), count, method="eigh", check_valid="ignore"
        )
    )
    # A normal's draws are half a unit above its mode for each coordinate; this is six times that, and some more.
    limit = density.cost(centre[None])[0] + 10 + 3 * len(centre)
    for _ in range(_MOST_DRAWINGS_IN):
        if not (far := ~(density.cost(centre + offsets) < limit)).any():
            break
        offsets[far] *= _DRAWN_IN
    return centre + offsets
