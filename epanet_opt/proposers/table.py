"""The one table of which proposers serve which problems, in what order, and what each may prove."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from epanet_opt.proposers.bores import ChooseBores, ExchangeBores
from epanet_opt.proposers.chambers.proposer import PlaceChambers
from epanet_opt.proposers.features import PROVABLE, Feature, features_of, needs_simulator
from epanet_opt.proposers.linear.exact import has_fixed_flows
from epanet_opt.proposers.simulated.finishing import LowerHead, SplitPipes
from epanet_opt.proposers.simulated.rounds import Annealing, AsItIs, Enumeration, FirstDesigns, SteadyStart
from epanet_opt.proposers.steady.known import HandRules, KnownDesigns, LateHandRules, TowardsExisting
from epanet_opt.proposers.steady.rounds import ChooseHead, SteadyRounds
from epanet_opt.proposers.task import Sizer, Task
from epanet_opt.proposers.undoing import UndoWorks
from epanet_opt.proposers.works.proposers import FewWorks

F = Feature


@dataclass(frozen=True)
class Row:
    proposer: type[Sizer]
    #: It serves a task that has all of the first features, and none of the second.
    needs: tuple[Feature, ...] = ()
    unless: tuple[Feature, ...] = ()
    #: Its bounds count only if the task has no features but these.
    proves: frozenset[Feature] | None = None


_STEADY_PROOFS = PROVABLE | {F.SEARCH, F.SPLIT, F.KNOWN_FLOWS}

#: These choose what changes the model itself. All later proposers work on the model that they leave.
LAYOUT = (Row(PlaceChambers, needs=(F.CHAMBERS,), proves=_STEADY_PROOFS - {F.ADDED_HEAD}),)
#: These narrow the question, or find where to start.
PREPARING = (
    Row(ChooseBores, needs=(F.MAX_SIZES,), unless=(F.KNOWN_FLOWS,)),
    Row(FewWorks, needs=(F.MAX_WORKS, F.SEARCH), unless=(F.KNOWN_FLOWS, F.ADDED_HEAD)),
    Row(ChooseHead, needs=(F.ADDED_HEAD, F.SIMULATED)),
)
#: These size the pipes, once for each head that is held.
SIZING = (
    Row(HandRules, unless=(F.SIMULATED, F.ADDED_HEAD)),
    Row(SteadyRounds, unless=(F.SIMULATED,), proves=_STEADY_PROOFS),
    Row(TowardsExisting, unless=(F.SIMULATED,)),
    Row(KnownDesigns, unless=(F.SIMULATED,)),
    Row(LateHandRules, unless=(F.SIMULATED,)),
    Row(AsItIs, needs=(F.SIMULATED,)),
    Row(FirstDesigns, needs=(F.SIMULATED,)),
    Row(Enumeration, needs=(F.SIMULATED,)),
    Row(SteadyStart, needs=(F.SIMULATED,)),
    Row(Annealing, needs=(F.SIMULATED,)),
    Row(UndoWorks, needs=(F.SEARCH,)),
    Row(LowerHead, needs=(F.SIMULATED, F.ADDED_HEAD)),
    Row(SplitPipes, needs=(F.SIMULATED, F.SPLIT)),
)
#: These go back on what was narrowed.
WIDENING = (Row(ExchangeBores, needs=(F.MAX_SIZES, F.SEARCH), unless=(F.KNOWN_FLOWS,)),)


def proposers_for(task: Task, rows: Iterable[Row]) -> Iterator[Sizer]:
    """Yield the proposers of some rows that serve a task, each made when its turn comes."""
    features = task_features(task)
    for row in rows:
        if features.issuperset(row.needs) and features.isdisjoint(row.unless):
            yield row.proposer(task, features, may_prove=row.proves is not None and features <= row.proves)


def task_features(task: Task) -> set[Feature]:
    study, request = task.study, task.request
    features = features_of(study)
    if request.is_search:
        features.add(F.SEARCH)
    if request.split:
        features.add(F.SPLIT)
    if task.is_narrowed:
        features.add(F.NARROWED)
    if request.is_search and study.problem.sizing.fixed_flows is None and needs_simulator(study):
        features.add(F.SIMULATED)
    elif request.method in ("auto", "lp") and has_fixed_flows(task.subproblem):
        features.add(F.KNOWN_FLOWS)
    return features
