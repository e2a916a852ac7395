"""A question of least cost, with all that its proposers have learnt and hand on to each other."""

from collections.abc import Set
from dataclasses import dataclass, field, replace
from functools import partial

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.attempt import Attempt, Proposal, expected_checking_s, judge_proposal
from epanet_opt.proposers.features import Feature
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.request import Request
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.incumbent import Incumbent, cost_to_beat
from epanet_opt.search.loop import Proposer

DesignIncumbent = Incumbent[Proposal, Attempt]
#: Designs whose costs differ by less than this share cost the same.
_SAME_COST = 1e-9
#: On a large model, a batch of unlikely designs takes our simulator about as long as this many verdicts.
_FEW_VERDICTS = 4


@dataclass
class Findings:
    """What the proposers have found out about a question, besides designs."""

    evaluations: int = 0
    #: No design can cost less. It is infinite if none holds, and None if nothing is known.
    bound: float | None = None
    #: By instant and junction: what one more metre of head would save.
    head_value: tuple[Floats, ...] = ()
    conventional_cost: float | None = None
    #: The time and the cost of each new best design on our own engine.
    history: list[tuple[float, float]] = field(default_factory=list)
    #: Whether its allowance ended a search that had hardly begun, or was still finding cheaper designs.
    still_falling: bool = False
    warnings: list[str] = field(default_factory=list)
    #: What to say if no design holds; and what to say unless the design is proven the cheapest.
    causes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Task:
    request: Request
    #: The instants and the limits that searches are held to. Its study has the decisions that are held.
    subproblem: Subproblem
    #: The simulation that the tanks are held to.
    reference: Run | None
    incumbent: DesignIncumbent
    findings: Findings = field(default_factory=Findings)

    #: Designs that searches may start from.
    starts: list[Ints] = field(default_factory=list)
    #: The best design that was judged for this task. The incumbent's may have other decisions held.
    best: Attempt | None = None
    #: Whether no search could gain any more.
    is_settled: bool = False
    #: Whether some designs have been ruled out on a guess, so that a search of the rest proves nothing.
    is_narrowed: bool = False
    #: Other settings of the decisions that are held. The pipes are sized for each of these too.
    also_held: list[Subproblem] = field(default_factory=list)
    #: The hand rules' design, if it holds on our own engine.
    conventional: Ints | None = None
    _run_limits: RunLimits | None = None
    _simulator: SimulatedEvaluator | None = None
    _judged: set[bytes] = field(default_factory=set)

    def __post_init__(self) -> None:
        #: The subproblem before anything was learnt.
        self.first = self.subproblem

    @classmethod
    def of(cls, study: Study, request: Request) -> "Task":
        subproblem, reference = begin(study)
        incumbent = Incumbent(partial(judge_proposal, reference), expected_checking_s(study, reference))
        return cls(request, subproblem, reference, incumbent)

    def with_held(self, subproblem: Subproblem) -> "Task":
        """Return the task of sizing the pipes with other decisions held. It shares this one's incumbent."""
        starts = list(self.starts) if subproblem.menu is self.subproblem.menu else []
        shared = self.incumbent, self.findings
        return Task(self.request, subproblem, self.reference, *shared, starts, is_narrowed=self.is_narrowed)

    @property
    def study(self) -> Study:
        return self.subproblem.study

    @property
    def holds(self) -> bool:
        return self.best is not None and self.best.holds

    @property
    def cost(self) -> float:
        return cost_to_beat(self.best)

    @property
    def run_limits(self) -> RunLimits:
        """What designs are held to on the simulator."""
        if self._run_limits is None:
            self._run_limits = RunLimits.of(self.subproblem, self.reference)
        return self._run_limits

    @run_limits.setter
    def run_limits(self, limits: RunLimits) -> None:
        self._run_limits = limits
        self._simulator = None
        self.subproblem = limits.subproblem

    @property
    def simulator(self) -> SimulatedEvaluator:
        """An evaluator for the present `run_limits`."""
        if self._simulator is None:
            self._simulator = SimulatedEvaluator(self.run_limits)
        return self._simulator

    def is_short_of_time(self, allowance: Allowance) -> bool:
        """Return whether the time left is enough for only a few verdicts."""
        return allowance.seconds_left < _FEW_VERDICTS * self.incumbent.checking_s

    def proposal(self, choices: Ints, method: str, violation: float = 0.0) -> Proposal:
        """Return a design of whole sizes, with the decisions that this task holds."""
        return Proposal(self.subproblem, Design(choices, lift_m=self.subproblem.lift_m), method, violation)

    def may_win(self, proposal: Proposal) -> bool:
        """Return whether a design is worth EPANET's time: it is new, and its works cost less than the best."""
        is_cheaper = proposal.subproblem.study.cost(proposal.design) < self.cost * (1 - _SAME_COST)
        return is_cheaper and _key(proposal) not in self._judged

    def keep(self, attempt: Attempt) -> None:
        self._judged.add(_key(attempt.proposal))
        if self.best is None or attempt.rank < self.best.rank:
            self.best = attempt

    def learnt_by(self, attempt: Attempt) -> Subproblem:
        """Return the instants that a design was sized against, with its head held."""
        return replace(attempt.subproblem, lift_m=attempt.design.lift_m)


def _key(proposal: Proposal) -> bytes:
    design = proposal.design
    sizes = proposal.subproblem.study.sizes(design.choices)
    return b"".join(each.tobytes() for each in sizes) + repr((design.segments, design.lift_m)).encode()


class Sizer(Proposer[Proposal, Attempt]):
    """A proposer of designs."""

    def __init__(self, task: Task, features: Set[Feature], may_prove: bool = False) -> None:
        self.task = task
        self.features = features
        self._may_prove = may_prove

    def learn(self, proposal: Proposal, judged: Attempt) -> bool:
        self.task.keep(judged)
        return self.tighten(judged)

    def tighten(self, attempt: Attempt) -> bool:
        """Learn from a verdict. Return whether a repair is called for."""
        return False

    def claim_bound(self, bound: float) -> None:
        """Say that no design costs less, or that none holds. It counts only where the table of proposers allows."""
        if self._may_prove:
            self.task.findings.bound = bound
