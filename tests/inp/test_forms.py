"""Files as people save them. The heads are EPANET's."""

import pytest
from helpers import CATALOG, CLEAN, FORMS
from oracle.toolkit import opened

import epanet_opt as eo

CLEAN_HEADS_M = [80.1684, 78.9360, 77.5163, 76.4500, 75.3043]
AS_CLEAN = """
clean encoding_cp1252 bom_before_title bom_before_junctions encoding_utf16 crlf_tabs lower_case options_first
pipes_before_nodes optional_columns_omitted demand_categories quoted_ids ids_31_characters text_after_end
vendor_section v23_units_cms default_pattern_undefined encoding_utf8 text_before_first_section no_end_marker
tags_labels_comments rule_true_at_time_zero v23_disabled_control v23_saved_defaults psv_cannot_sustain
placeholder_parallel_pipe""".split()
J5_HEAD_M = {
    "no_options": 76.0933, "v23_leakage": 75.1802, "v23_pcv": 72.4370, "v23_backflow_allowed": 73.8156,
    "time_spellings": 69.5139, "us_units": 76.0933, "darcy_weisbach": 76.2477, "pattern_start": 67.1034,
    "controls_at_time_zero": 74.8902, "status_section": 74.8902, "chezy_manning": 74.5353, "pressure_driven": 75.5731,
    "control_on_pressure": 74.8902, "prv_pressure_kpa": 62.3434, "prv_specific_gravity": 61.6359,
    "pump_power_kw": 76.313,
}  # fmt: skip
REFUSALS = {
    "decimal_commas": "line 6.*decimal comma",
    "placeholder_diameters": "placeholder diameters.*P1",
    "unconnected_node": "J6",
    "duplicate_node_id": "line 11: node J3 .* line 8",
    "duplicate_pipe_id": "line 25: link P5 .* line 22",
    "ids_32_characters": "P4_northern.*31",
    "pipe_row_cut_short": "P4",
    "zero_diameter": "P5",
    "undefined_node": "P7.*J55",
    "demands_multiply_line": "line 27.*MULTIPLY",
    "island_with_demand": "J6, J7",
    "demand_behind_closed_pipes": "J5.*P6, P7",
}
WARNINGS = {
    "prv_pressure_kpa": "GUI ignores the option Pressure",
    "v23_backflow_allowed": "GUI does not know Backflow Allowed",
    "v23_disabled_control": "GUI does not know DISABLED",
    "v23_leakage": "GUI does not know [LEAKAGE]",
    "pipes_before_nodes": "defined further down",
    "no_options": "GPM",
    "quoted_ids": "EPANET may reject",
    "vendor_section": "PIPE_MATERIALS",
    "default_pattern_undefined": "weekday",
    "text_before_first_section": "before the first section",
    "rule_true_at_time_zero": "not applied",
    "prv_specific_gravity": "EPANET 2.2",
    "pump_power_kw": "EPANET 2.3",
    "psv_cannot_sustain": "V1",
}


def heads_m(name):
    return eo.solve(FORMS / f"{name}.inp").tables["nodes"]["head_m"]


def test_every_form_has_an_expectation():
    assert sorted([*AS_CLEAN, *J5_HEAD_M, *REFUSALS]) == sorted(path.stem for path in FORMS.glob("*.inp"))


@pytest.mark.parametrize("name", AS_CLEAN)
def test_same_heads_as_the_clean_file(name):
    assert heads_m(name)[:5] == pytest.approx(CLEAN_HEADS_M, abs=1e-4)


@pytest.mark.parametrize(("name", "head_m"), J5_HEAD_M.items())
def test_same_head_as_epanet(name, head_m):
    assert heads_m(name)[4] == pytest.approx(head_m, abs=6e-4 if name == "pump_power_kw" else 1e-4)


@pytest.mark.parametrize(("name", "cause"), REFUSALS.items())
def test_refusal_names_the_cause(name, cause):
    with pytest.raises(eo.InputError, match=cause):
        eo.solve(FORMS / f"{name}.inp")


@pytest.mark.parametrize("name", [*AS_CLEAN, *J5_HEAD_M])
def test_warnings(name):
    warnings = eo.solve(FORMS / f"{name}.inp").warnings
    assert WARNINGS[name] in " ".join(warnings) if name in WARNINGS else not warnings


@pytest.mark.parametrize("name", [*AS_CLEAN, *J5_HEAD_M])
def test_written_back_unchanged(name, tmp_path):
    source = (FORMS / f"{name}.inp").read_bytes()
    eo.write_inp(eo.read_inp(FORMS / f"{name}.inp"), tmp_path / "copy.inp")
    expected = (
        source.decode("utf-16").encode("cp1252") if name == "encoding_utf16" else source.removeprefix(b"\xef\xbb\xbf")
    )
    assert (tmp_path / "copy.inp").read_bytes() == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in AS_CLEAN if name not in ("psv_cannot_sustain", "placeholder_parallel_pipe")]
)
def test_sized_and_verified_like_the_clean_file(name, write, tmp_path):
    problem, output = (
        eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="35m"),
        tmp_path / "año 1" / "diseño final.inp",
    )
    result = eo.size(FORMS / f"{name}.inp", problem, output)
    assert result.feasible
    assert result.cost == pytest.approx(eo.size(CLEAN, problem).cost)
    assert eo.check(output, problem).cost == pytest.approx(result.cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*J5_HEAD_M, "placeholder_diameters", "placeholder_parallel_pipe"])
def test_other_forms_are_sized(name, write):
    result = eo.size(FORMS / f"{name}.inp", eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="15m"))
    # One has a junction above the source; in the other, J3 lies less than the required pressure below it.
    assert result.feasible == (name not in ("v23_backflow_allowed", "pressure_driven"))


@pytest.mark.parametrize("name", ["pipes_before_nodes", "vendor_section", "text_before_first_section", "more"])
def test_a_design_is_written_so_that_epanet_opens_it(name, write, tmp_path):
    late = f"[PIPES]\nP9 J5 J9 10 100 130 ;{'long ' * 300}\n[ junctions ]\nJ9 0 0\n[END]"
    source = FORMS / f"{name}.inp"
    if name == "more":
        source = tmp_path / "more.inp"
        source.write_bytes((FORMS / "clean.inp").read_text().replace("[END]", late).replace("\n", "\r").encode())
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="1m")
    result = eo.size(source, problem, tmp_path / "out.inp", method="velocity")
    with opened(tmp_path / "out.inp") as project:
        project.call("openH")
        project.call("initH", 0)
        project.get(
            "runH",
            "l",
        )
        head_m = project.values("getnodevalues", 10, result.network.n_nodes)
    assert head_m == pytest.approx(result.tables["nodes"]["head_m"], abs=0.01)
    assert not eo.read_inp(tmp_path / "out.inp").warnings
