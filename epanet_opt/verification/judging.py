"""The whole judgement of a design: write it, read it back, run it, and rate its pipes."""

from dataclasses import dataclass, replace
from functools import cached_property

from epanet_opt.arrays import Floats
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.prepare import working_model
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run, simulate_original
from epanet_opt.verification.audit import audit
from epanet_opt.verification.classes import highest_pressures_m, rerated, weak_pipes
from epanet_opt.verification.design_rules import bought_pipes, broken_rules
from epanet_opt.verification.verdict import Verdict, verify
from epanet_opt.verification.writing import write_design


@dataclass(frozen=True, eq=False)
class Judged:
    #: The design as it would be bought: the written file decides the classes, and so the products and the cost.
    study: Study
    design: Design
    verdict: Verdict
    reference: Run | None
    #: By pipe, if the catalogue has classes or steel.
    pressure_m: Floats | None

    @cached_property
    def cost(self) -> float:
        return self.study.cost(self.design) + pumping_cost(self.study, self.verdict.simulation)


def pumping_cost(study: Study, simulation: Run | None) -> float:
    return study.tariff.yearly_cost(simulation) if study.tariff and simulation else 0.0


def judge_design(study: Study, design: Design, reference: Run | None) -> Judged:
    written, pressure_m = write_design(study, design), None
    verdict = verify(study, written, reference)
    if study.depends_on_pressure:
        pressure_m = highest_pressures_m(study, verdict)
        study, design = rerated(study, design, pressure_m)
        verdict = replace(verdict, violations=(*verdict.violations, *weak_pipes(study, design, pressure_m)))
    broken = broken_rules(study, verdict, study.as_given.original, bought_pipes(study, design, written))
    verdict = replace(verdict, violations=(*verdict.violations, *broken))
    audit(study, design, written)
    return Judged(study, design, verdict, reference, pressure_m)


def tank_reference(study: Study) -> Run | None:
    """Return the simulation that a design's tanks and deliveries are held to, if there is one."""
    is_held = study.has_duration and (study.network.tanks or study.has_deliveries)
    return simulate_original(working_model(study.as_given)) if is_held else None
