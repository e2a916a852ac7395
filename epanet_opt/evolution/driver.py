"""The loop of epochs: islands work apart, their fronts are merged, and the state can be saved between any two."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from deap import tools

from epanet_opt.arrays import Floats, Ints
from epanet_opt.clock import is_stopped, now
from epanet_opt.errors import InputError, suggestion
from epanet_opt.evaluation.evaluator import SEARCH_ACCURACY
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evolution.archive import Members, front_of, hypervolume, scaled
from epanet_opt.evolution.auto import N_OPERATORS, auto
from epanet_opt.evolution.island import Island, IslandState
from epanet_opt.evolution.magmo import magmo
from epanet_opt.evolution.nsga import nsga2, nsga3
from epanet_opt.evolution.objectives import Objective, Scorer
from epanet_opt.evolution.seeding import optimised_seeds, plain_seeds
from epanet_opt.proposers.local.search import every_design
from epanet_opt.proposers.simulated.search import can_enumerate, work_per_design
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.scheduler import run_together

_log = logging.getLogger(__name__)

ALGORITHMS: dict[str, Callable[[Island, IslandState, int], IslandState]] = {
    "auto": auto,
    "nsga2": nsga2,
    "nsga3": nsga3,
    "magmo": magmo,
}
#: Fixed, so that the result does not depend on the number of workers.
_ISLANDS = 8
_ARCHIVE_SIZE = 5000
#: Evaluations times links in one island's epoch: about a fifth of a second.
_EPOCH_VALUES = 3_000_000
#: The least and the most evaluations in it.
_STEADY_EPOCH, _MAGMO_EPOCH, _SIMULATED_EPOCH = (2000, 30_000), (2000, 4000), (64, 4000)
_SEEDING_SHARE = 0.15
#: With an open allowance, the run ends when this many epochs add less than this share of hypervolume.
_STALL_EPOCHS, _STALL_GAIN = 6, 5e-4


@dataclass(frozen=True, eq=False)
class Progress:
    """All that a run needs in order to go on."""

    state: IslandState
    epoch: int
    evaluations: int
    seconds: float
    #: The points that set the scale of the hypervolume in the log; empty until there is a front.
    bounds: Floats
    logbook: tools.Logbook
    is_exact: bool = False


@dataclass(frozen=True)
class FrontJob:
    subproblem: Subproblem
    objectives: tuple[str | Objective, ...]
    algorithm: str
    seed: int
    #: With these, each design is simulated whole.
    whole: RunLimits | None = None

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            hint = suggestion(self.algorithm, ALGORITHMS)
            raise InputError(f"Unknown algorithm '{self.algorithm}'.{hint} Use {', '.join(ALGORITHMS)}.")

    def scorer(self, accuracy: float = SEARCH_ACCURACY) -> Scorer:
        return Scorer(self.whole or self.subproblem, self.objectives, accuracy)

    @property
    def epoch_evaluations(self) -> int:
        """For one island."""
        if self.whole:
            return int(np.clip(2 * _EPOCH_VALUES // work_per_design(self.subproblem.study), *_SIMULATED_EPOCH))
        work = self.subproblem.network.n_links * len(self.subproblem.instants)
        return int(np.clip(_EPOCH_VALUES // work, *(_MAGMO_EPOCH if self.algorithm == "magmo" else _STEADY_EPOCH)))


def _epoch(
    per_worker: PerWorker[Scorer], algorithm: str, state: IslandState, seed: Sequence[int], allowance: Allowance
) -> tuple[IslandState, int]:
    island = Island(per_worker.get(), seed, allowance)
    return ALGORITHMS[algorithm](island, state, _ARCHIVE_SIZE // 2), island.evaluations


def first_progress(job: FrontJob, allowance: Allowance, known: Sequence[Ints] = ()) -> Progress:
    """Start a run. `known` are good designs that `auto` may use."""
    subproblem, island = job.subproblem, Island(job.scorer(), [job.seed], allowance)
    is_few = job.algorithm == "auto" and (job.whole is None or can_enumerate(subproblem.study, allowance))
    everything = every_design(subproblem, allowance.evaluations) if is_few else None
    genomes = np.array([*known, *plain_seeds(subproblem)]) if everything is None else everything
    members = island.toolbox.evaluate(
        genomes[: int(min(len(genomes), allowance.evaluations)) if job.algorithm == "auto" else 0]
    )
    limit = _ARCHIVE_SIZE if everything is None else len(everything)
    state = IslandState(front_of(members, limit), members[:0], np.ones(N_OPERATORS))
    return Progress(state, 0, island.evaluations, 0.0, members.points[:0], tools.Logbook(), everything is not None)


def evolve(job: FrontJob, progress: Progress, allowance: Allowance, executor: Executor) -> Iterator[Progress]:
    """Yield the state after each epoch, until the allowance is spent or the front stalls."""
    subproblem, per_worker, began = job.subproblem, PerWorker(FrontJob.scorer, job), now() - progress.seconds
    if progress.epoch == 0 and job.algorithm == "auto":
        state, spent = progress.state, 0
        if (
            not (progress.is_exact or job.whole or subproblem.study.accepts_shortfall)
            and allowance.evaluations > 50 * len(subproblem.menu.count) / _SEEDING_SHARE
        ):
            seeds, spent = optimised_seeds(subproblem, allowance.share(_SEEDING_SHARE), executor, job.seed)
            if is_stopped():
                return
            seeded = Island(per_worker.get(), [job.seed], allowance).toolbox.evaluate(seeds)
            state, spent = (
                replace(state, archive=front_of(state.archive + seeded, _ARCHIVE_SIZE)),
                spent + len(seeds),
            )
        yield (progress := _advanced(progress, state, spent, began))
    while (
        not progress.is_exact
        and allowance.seconds_left > 0
        and not (allowance.is_open and _has_stalled(progress.logbook))
    ):
        states = _shares(progress, job) if job.algorithm == "auto" else [progress.state]
        spare = min(allowance.evaluations - progress.evaluations, job.epoch_evaluations * len(states))
        tasks = [
            (state, (job.seed, progress.epoch, i), Allowance(allowance.deadline, (spare + i) // len(states)))
            for i, state in enumerate(states)
        ]
        done = run_together(partial(_epoch, per_worker, job.algorithm), tasks, executor)
        if is_stopped():  # Without the unfinished epoch, a run that goes on later ends as it would have.
            return
        results, counts = zip(*filter(None, done))
        if not sum(counts):
            return
        merged = Members.join(
            [*(result.archive for result in results), *([progress.state.archive] if len(states) > 1 else [])]
        )
        merit = np.mean([result.merit / result.merit.sum() for result in results], axis=0)
        state = IslandState(front_of(merged, _ARCHIVE_SIZE), results[0].population, merit * results[0].merit.sum())
        yield (progress := _advanced(progress, state, sum(counts), began))


def _shares(progress: Progress, job: FrontJob) -> list[IslandState]:
    """Give each island a stretch of the front. The borders move from epoch to epoch."""
    archive, rng = progress.state.archive, np.random.default_rng([job.seed, progress.epoch])
    points = scaled(archive.points)
    along = np.append(0, np.cumsum(np.sqrt(abs(np.diff(points[:, :2], axis=0)).sum(axis=1))))
    cuts = np.concatenate([[0], np.arange(1, _ISLANDS) + rng.uniform(-0.5, 0.5, _ISLANDS - 1), [_ISLANDS]]) / _ISLANDS
    borders, overlap = np.searchsorted(along, cuts * along[-1]), 10 + len(archive) // (4 * _ISLANDS)
    return [replace(progress.state, archive=archive[max(a - overlap, 0) : b + overlap]) for a, b in pairwise(borders)]


def _advanced(progress: Progress, state: IslandState, spent: int, began: float) -> Progress:
    front = state.archive.points[state.archive.violation == 0]
    bounds = (
        progress.bounds if len(progress.bounds) or len(front) < 2 else np.array([front.min(axis=0), front.max(axis=0)])
    )
    logbook, evaluations, seconds = tools.Logbook(), progress.evaluations + spent, now() - began
    logbook.extend(progress.logbook)
    volume = hypervolume(front, bounds) if len(bounds) else 0.0
    least = float(state.archive.violation.min(initial=np.inf))
    logbook.record(evaluations=evaluations, seconds=seconds, members=len(front), hypervolume=volume, violation=least)
    _log.info("Evolving: %d members after %s designs", len(front), f"{evaluations:,}", extra={"passing": True})
    return Progress(state, progress.epoch + 1, evaluations, seconds, bounds, logbook, progress.is_exact)


def _has_stalled(logbook: tools.Logbook) -> bool:
    if len(logbook) <= _STALL_EPOCHS:
        return False
    then, now = logbook[-1 - _STALL_EPOCHS], logbook[-1]
    return bool(
        now["hypervolume"] <= then["hypervolume"] * (1 + _STALL_GAIN) and now["violation"] >= 0.99 * then["violation"]
    )
