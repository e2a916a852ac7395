"""Size for the cases taken on so far, screen all the others, take on those that fail, and again."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import is_stopped, now
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.cases import CaseScreen, Screened
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.cases.mending import in_every_case, mended
from epanet_opt.proposers.cases.patches import anneal_districts
from epanet_opt.proposers.linear.exact import has_fixed_flows
from epanet_opt.proposers.linear.options import assess, sizes_of
from epanet_opt.proposers.methods import size_subproblem
from epanet_opt.proposers.outcome import PROVEN_GAP, Outcome
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.works.greedy import mended_thriftily
from epanet_opt.search.allowance import Allowance

#: Genes times instants. Beyond this a search of the whole network is too slow; a programme on a tree goes further.
_MOST_TO_SEARCH, _MOST_TO_PROGRAMME = 1600, 30_000
#: The cases taken on after a round; on a tree, where every branch has its own, this share of the genes more.
_CASES_A_ROUND, _CASES_PER_GENE = 3, 0.1
#: A round's steps and its share of what is left, while cases still fail and once none does.
_SHORT_ROUND, _LONG_ROUND = (4, 0.15), (30, 0.4)
#: The share of the allowance for rounds on the whole network, if districts follow.
_WHOLE_SHARE = 0.6
#: The share of what is left for mending the last round's design with care.
_MENDING_SHARE = 0.6
#: A split design is screened as pipes that lose as much, which is right to about this.
_SPLIT_NOISE_M = 2e-4


def size_for_every_case(
    subproblem: Subproblem, request: Request, allowance: Allowance, starts: Sequence[Ints] = ()
) -> tuple[Subproblem, Outcome]:
    """As `size_subproblem`. The subproblem comes back with the cases that were taken on."""
    if not subproblem.has_many_cases:
        return size_subproblem(subproblem, request, allowance, starts)
    covering = _Covering(subproblem, request)
    if not request.is_search:
        covering.rounds(allowance, allowance, starts)
        return covering.result()
    for choices in starts:
        covering.offer_mended(subproblem, Outcome(Design(choices), "search"), allowance)
    covering.rounds(allowance, allowance if request.split else allowance.share(_WHOLE_SHARE), starts)
    covering.districts(allowance)
    return covering.result()


class _Covering:
    def __init__(self, subproblem: Subproblem, request: Request) -> None:
        self._first, self._held, self._request = subproblem, subproblem, request
        self.best: tuple[Subproblem, Outcome] | None = None
        self._rank, self._spent, self._history = (math.inf, math.inf), 0, list[tuple[float, float]]()
        self._screens: dict[tuple[object, float], CaseScreen] = {}
        #: What is shown for some of the cases holds for all.
        self._proof: Outcome | None = None
        self._still_falling = False

    def _screen(self, part: Subproblem, design: Design) -> CaseScreen:
        key = part.study, design.lift_m
        if key not in self._screens:
            lifted = replace(part, instants=self._first.instants, lift_m=design.lift_m)
            self._screens = {key: CaseScreen(Evaluator(lifted))}
        return self._screens[key]

    def _keep(self, part: Subproblem, outcome: Outcome, violation: float) -> None:
        rank = violation + int(part.menu.under_rated.sum()), part.study.cost(outcome.design)
        if rank < self._rank:
            self.best, self._rank = (part, outcome), rank
            self._history += [(now(), rank[1])] * (rank[0] == 0)

    def offer_mended(self, part: Subproblem, outcome: Outcome, allowance: Allowance) -> None:
        screen, choices = self._screen(part, outcome.design), outcome.design.choices
        found = mended(screen, choices, allowance if self._rank[0] == 0 else allowance.with_grace())
        if found.violation and self._rank[0]:
            found = in_every_case(screen, np.array([found.choices, part.menu.count - 1]))
        self._keep(part, replace(outcome, design=Design(found.choices, lift_m=outcome.design.lift_m)), found.violation)

    def rounds(self, allowance: Allowance, phase: Allowance, starts: Sequence[Ints]) -> None:
        is_search, is_covered, number = self._request.is_search, False, 0
        while self.best is None or (phase.seconds_left > 0 and self._spent < phase.evaluations and self._may_go_on()):
            tasks, share = _LONG_ROUND if is_covered else _SHORT_ROUND
            left = allowance.share(max(share, 0.5 * self._is_tree), self._spent)
            request = replace(self._request, seed=self._request.seed + number)
            before, held = self._rank, self._held
            part, outcome = size_subproblem(held, request, replace(left, tasks=min(tasks, allowance.tasks)), starts)
            was_covered, is_covered = is_covered, self._absorb(part, outcome, allowance)
            number, starts = number + 1, [outcome.design.choices] if part.menu is held.menu else []
            is_stalled = (
                was_covered and self._rank >= before and (allowance.deadline == math.inf or allowance.tasks < math.inf)
            )
            if (is_covered and (is_stalled or not (is_search and outcome.history))) or (
                is_search and number >= allowance.tasks
            ):
                return

    @property
    def _is_tree(self) -> bool:
        return self._request.method != "search" and has_fixed_flows(self._held)

    def _may_go_on(self) -> bool:
        most = _MOST_TO_PROGRAMME if self._is_tree or self._request.split else _MOST_TO_SEARCH
        size = int((self._held.menu.count > 1).sum()) * len(self._held.instants)
        return size <= most and not (is_stopped() or self._is_proven)

    @property
    def _is_proven(self) -> bool:
        proof, (violation, cost) = self._proof, self._rank
        return bool(
            proof and (proof.proven_infeasible or (not violation and cost * (1 - PROVEN_GAP) <= (proof.bound or 0)))
        )

    def _absorb(self, part: Subproblem, outcome: Outcome, allowance: Allowance) -> bool:
        """Return whether no case had to be taken on."""
        design, screen = outcome.design, self._screen(part, outcome.design)
        self._spent += outcome.evaluations
        if outcome.bound is not None or outcome.proven_infeasible:
            self._proof = outcome
        seen: Screened | None = screen.of_sizes(*sizes_of(screen.evaluator, design)) if screen else None
        missed_m = float(seen.violation.sum()) if seen else 0.0
        missed_m *= not design.segments or missed_m > _SPLIT_NOISE_M
        self._keep(part, outcome, missed_m + assess(part, design)[0])
        if seen is None or not missed_m:
            return True
        most = _CASES_A_ROUND + int(_CASES_PER_GENE * part.menu.n_genes * self._is_tree)
        before, self._held = self._held, self._held.with_cases(seen.failing(most))
        if part.study.cost(design) < self._rank[1] or self._rank[0]:
            if self._rank[0] == 0 and self._request.is_search and not self._may_go_on():
                choices = mended_thriftily(screen, design.choices, allowance.share(_MENDING_SHARE))
                outcome = replace(outcome, design=replace(design, choices=choices))
            self.offer_mended(part, outcome, allowance)
        return self._held is before

    def districts(self, allowance: Allowance) -> None:
        assert self.best is not None
        part, outcome = self.best
        if is_stopped() or self._is_proven or outcome.design.segments or (part.menu.count == 1).all():
            return
        lifted = replace(part, instants=self._first.instants, lift_m=outcome.design.lift_m)
        left, request = allowance.share(1, self._spent), self._request
        found = anneal_districts(lifted, outcome.design.choices, left, request.executor, request.seed)
        self._spent += found.evaluations
        self._history += found.history[:-1]
        self._still_falling = found.still_falling
        self._keep(part, found, in_every_case(self._screen(part, found.design), found.design.choices).violation)

    def result(self) -> tuple[Subproblem, Outcome]:
        assert self.best is not None
        (part, outcome), proof = self.best, self._proof
        return replace(part, instants=self._held.instants), replace(
            outcome,
            evaluations=self._spent,
            history=tuple(self._history),
            bound=proof.bound if proof else None,
            proven_infeasible=bool(proof and proof.proven_infeasible),
            head_value=outcome.head_value if outcome is proof else (),
            still_falling=self._still_falling,
        )
