"""Each pipe's pressures against its class, and the surge of a sudden closure."""

import re
from collections.abc import Iterable

import numpy as np

from epanet_opt.catalogs.catalog import Catalog
from epanet_opt.decisions.study import Study
from epanet_opt.language import say
from epanet_opt.network import bore_area_m2
from epanet_opt.results.tables import Table
from epanet_opt.spreadsheet.sheet import plain_words
from epanet_opt.units import GRAVITY_M_S2
from epanet_opt.verification.classes import pipe_pressures_m
from epanet_opt.verification.verdict import Verdict

_CLASSES = {
    "pipe": "text",
    "product": "text",
    **dict.fromkeys(("static", "working", "required", "class", "spare"), "pressure"),
}
_CLASSES |= {"velocity": "velocity", "joukowsky": "pressure"}
_WATER_MODULUS_GPA, _WATER_DENSITY_KG_M3 = 2.2, 1000.0
#: Usual short-term moduli of elasticity, by the words for each material.
_MODULUS_GPA = {
    r"[cuo]?pvc[uo]?": 3.0,
    r"[hm]dpe|pead|pe ?(80|100|4710)?|poly?i?eth?[iy]len[eo]": 1.0,
    r"ductile?|d ?i|hd|hfd|fofo": 170.0,
    r"steel|acero|aco|galvani[sz](ed|ado)|f ?g": 207.0,
    r"cast iron|fundid[oa]": 100.0,
    r"asbestos?|fibrocemento": 24.0,
}


def wave_speed_m_s(catalog: Catalog, product: int) -> float:
    """Korteweg's formula for a thin wall. It is NaN unless the wall and the material are known."""
    for text in (catalog.materials[product], *sorted(catalog.known_as[product])):
        for words, modulus_gpa in _MODULUS_GPA.items():
            if re.search(rf"\b({words})\b", plain_words(text)):
                give = 1 + _WATER_MODULUS_GPA / modulus_gpa * catalog.diameter_m[product] / catalog.wall_m[product]
                return float(np.sqrt(_WATER_MODULUS_GPA * 1e9 / _WATER_DENSITY_KG_M3 / give))
    return np.nan


def classes_table(study: Study, verdict: Verdict, laid: Iterable[tuple[int, int]]) -> dict[str, Table]:
    """`laid` has each of the study's pipes that is bought, with its product: once for each segment."""
    catalog, written, rows = study.catalog, verdict.written, []
    speeds_m_s = [wave_speed_m_s(catalog, product) for product in range(len(catalog.names))]
    if not (np.isfinite(catalog.rating_m).any() or np.isfinite(speeds_m_s).any()):
        return {}
    static_m, working_m = pipe_pressures_m(study, verdict)
    required_m, flow_m3_s = np.maximum(study.to_cover_m(static_m), working_m), np.zeros(study.network.n_pipes)
    for run in verdict.runs:
        np.maximum.at(flow_m3_s, written.parent_pipe, abs(run.flow_m3_s[:, : written.network.n_pipes]).max(axis=0))
    for pipe, product in laid:
        speed_m_s, rating_m = flow_m3_s[pipe] / bore_area_m2(catalog.diameter_m[product]), catalog.rating_m[product]
        pressures_m = static_m[pipe], working_m[pipe], required_m[pipe], rating_m, rating_m - required_m[pipe]
        rows.append(
            (
                study.network.link_ids[pipe],
                catalog.names[product],
                *pressures_m,
                speed_m_s,
                speeds_m_s[product] * speed_m_s / GRAVITY_M_S2,
            )
        )
    return {"classes": Table.from_rows(_CLASSES, rows, shows=say("The highest in any case and at any time"))}
