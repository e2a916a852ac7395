"""From a network and a problem statement to a `Study`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from epanet_opt.catalogs.catalog import Catalog, read_catalog
from epanet_opt.decisions.head import LIFT_STEP_M, read_lift
from epanet_opt.decisions.menu import Menu, build_menu, cleaning_products
from epanet_opt.decisions.selection import NO_TWIN, PipeSpec, select_pipes
from epanet_opt.decisions.slow_pipes import with_slow_pipes
from epanet_opt.decisions.study import Study, with_every_pipe
from epanet_opt.epanet import version_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.inp import Editor
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import has_design
from epanet_opt.network.isolation import out_of_reach, possible_directions
from epanet_opt.problem.added import (
    TWIN_SUFFIX,
    added_chambers,
    added_pump,
    added_twin,
    is_chamber_inlet,
    later_reaches,
    later_segments,
)
from epanet_opt.problem.conditions import hold_other_nodes, read_conditions
from epanet_opt.problem.deliveries import least_inflows_m3_s
from epanet_opt.problem.emitters import emitters_as_leaks, only_routes_to_emitters
from epanet_opt.problem.limits import Condition, Limits, case_orders
from epanet_opt.problem.no_worse import held_to_the_original
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.static import static_heads_m, static_pressure_m, with_allowances_m
from epanet_opt.problem.tariff import read_tariff
from epanet_opt.units import PLACEHOLDER_DIAMETER_M


def prepare(original: Network, problem: Problem, earlier: Network | None = None, *, add_twins: bool = True) -> Study:
    """Read the problem's tables and check them against the network.

    `earlier` is the model before it was sized, if this one already has been.
    """
    if problem.catalog is None:
        raise InputError("Give a catalogue of pipe sizes and prices, with --catalog or `catalog` in a problem file.")
    catalog = read_catalog(problem.catalog, original, problem.prices)
    specs, warnings = select_pipes(original, catalog, problem)
    specs = _with_reaches(original, specs)
    specs = _with_possible_actions(original, catalog, specs, warnings)
    network, specs = _with_twins(original, specs) if add_twins else (original, _with_laid_parts(original, specs))
    conditions = read_conditions(network, problem, warnings, _layout(network, specs, earlier or network))
    tariff = read_tariff(network, problem)
    share = problem.min_delivery if add_twins or earlier else 0
    least_m3_s = least_inflows_m3_s(network, conditions[0], earlier or network, share, bool(problem.break_pressure))
    if conditions[0].limits.is_empty and conditions[1:] and not (tariff or np.isfinite(least_m3_s).any()):
        conditions = conditions[1:]
    if problem.demand_nodes_only:
        conditions = hold_other_nodes(network, conditions, earlier or network)
        warnings += emitters_as_leaks(network)
    if problem.no_worse and (add_twins or earlier):
        # Not with the twins: EPANET lets a closed pipe leak, which shows where heads are far too low.
        conditions = held_to_the_original(network, conditions, earlier or original)
    if not (add_twins or earlier):
        unchecked = ["no_worse"] * problem.no_worse + ["max_works"] * (problem.max_works is not None)
        warnings += [
            say("{key} is left out, as it compares with the original. Give --original.", key=key) for key in unchecked
        ]
        problem = problem.model_copy(update={"no_worse": False, "max_works": None})
    specs = _with_pipes_laid(specs, {order.link for order in case_orders(conditions)})  # A case opens them.
    if (catalog.diameter_m == 0).any():
        specs = _with_pipes_laid(specs, only_routes_to_emitters(with_every_pipe(network, specs)))
    laid = with_every_pipe(network, specs)
    conditions = _with_full_inlets(laid, conditions)
    static_m = static_pressure_m(network, static_heads_m(laid, case_orders(conditions)))
    menu = build_menu(network, catalog, specs, with_allowances_m(static_m, problem, network.units))
    _refuse_optional_check_valves(network, menu)
    if problem.at is not None and original.times.duration_s and original.tanks:
        warnings.append(
            say("With `at`, one instant is judged: not the rest of the simulation, nor whether tanks refill.")
        )
    lift = read_lift(network, problem, conditions, warnings)
    if lift and add_twins and added_pump(network, lift.node):
        warnings.append(
            say("pump: the model already has the pump of an earlier run. It stays, and is not in the cost.")
        )
    every = (*original.warnings, *version_warnings(original), *catalog.warnings, *warnings)
    study = Study(problem, original, network, catalog, specs, menu, lift, tuple(conditions), every, least_m3_s, tariff)
    study = replace(study, chambers=_new_chambers(network, earlier or (network if add_twins else None)))
    study = replace(study, warnings=(*study.warnings, *_idle_keys(study)))
    return with_slow_pipes(_within_static_limit(study) if add_twins else study)


def _new_chambers(network: Network, earlier: Network | None) -> tuple[str, ...]:
    valves = (x for x in added_chambers(network) if earlier is None or network.link_ids[x] not in earlier.link_index)
    return tuple(network.node_ids[network.start_node[valve]] for valve in valves)


def _with_reaches(network: Network, specs: dict[int, PipeSpec]) -> dict[int, PipeSpec]:
    """What may be done with a pipe may be done with each reach that it was cut into for chambers."""
    reaches = {
        reach: spec for pipe, spec in specs.items() for reach, _ in later_reaches(network, network.link_ids[pipe])
    }
    return dict(sorted((reaches | specs).items()))


def _with_full_inlets(network: Network, conditions: list[Condition]) -> list[Condition]:
    """Water must reach a chamber without suction, which EPANET would allow; unless a closure leaves it none."""
    if not (is_inlet := is_chamber_inlet(network)).any():
        return conditions
    sources, junctions = range(network.n_junctions, network.n_nodes), slice(network.n_junctions)
    ground_m = np.where(is_inlet, network.elevation_m[junctions], -np.inf)
    forwards, backwards = possible_directions(network, case_orders(conditions))

    @cache
    def raised(limits: Limits, closed: tuple[int, ...]) -> Limits:
        is_open = ~np.isin(np.arange(network.n_links), closed)
        is_dry = out_of_reach(network, forwards & is_open, backwards & is_open, sources)[junctions] if closed else False
        return replace(limits, min_head_m=np.maximum(limits.min_head_m, np.where(is_dry, -np.inf, ground_m)))

    def held(each: Condition) -> Condition:
        # With one source, a chamber that no water reaches is shut off, and so not judged anyway.
        closed = each.scenario.closed if each.scenario and len(sources) > 1 else ()
        return replace(each, limits=raised(each.limits, closed), wanted=each.wanted and raised(each.wanted, closed))

    return list(map(held, conditions))


def _within_static_limit(study: Study) -> Study:
    """Offer no more head than keeps the static pressure, found by bisection. Chambers may allow more."""
    lift = study.lift
    if lift is None or (study.problem.break_pressure and not study.chambers) or not len(study.over_static(lift.most_m)):
        return study
    low_m, high_m = 0.0, lift.most_m
    while high_m - low_m > LIFT_STEP_M / 4:
        middle_m = (low_m + high_m) / 2
        low_m, high_m = (low_m, middle_m) if len(study.over_static(middle_m)) else (middle_m, high_m)
    return replace(study, lift=replace(lift, most_m=max(round(low_m - LIFT_STEP_M / 2, 4), 0.0)))


def _idle_keys(study: Study) -> Iterator[str]:
    problem = study.problem
    for key in ("surge_allowance", "class_factor"):
        if getattr(problem, key) != Problem.model_fields[key].default and not study.depends_on_pressure:
            yield say("{key} has no effect, as the catalogue gives no pressure classes.", key=key)
    if problem.break_pressure and (standing := len(added_chambers(study.network)) - len(study.chambers)):
        yield say(
            "The chambers that the model has already ({standing}) stay where they are, and are not in the cost.",
            standing=standing,
        )
    if problem.excuse_slow_pipes and problem.min_velocity is None:
        yield say("excuse_slow_pipes has no effect without min_velocity.")


def _layout(network: Network, specs: dict[int, PipeSpec], earlier: Network) -> Network:
    """Return the routes that are open to a design, the same before and after sizing. A parallel main is none."""
    status = network.status.copy()
    for pipe in specs:
        there = earlier.link_index.get(network.link_ids[pipe], earlier.n_pipes)
        was_a_route = there < earlier.n_pipes and (
            earlier.status[there] != Status.CLOSED or earlier.diameter_m[there] < PLACEHOLDER_DIAMETER_M
        )
        status[pipe] = Status.OPEN if was_a_route else status[pipe]
    status[[spec.twin for spec in specs.values() if spec.twin != NO_TWIN]] = Status.CLOSED
    return replace(network, status=status)


def _with_possible_actions(
    network: Network, catalog: Catalog, specs: dict[int, PipeSpec], warnings: list[str]
) -> dict[int, PipeSpec]:
    """Skip, with a warning, an action that a pipe cannot take. Such a pipe may still be kept."""
    is_plain = (network.link_kind == LinkKind.PIPE) & (network.status != Status.CLOSED)
    is_plain[[order.link for order in network.orders]] = False
    bypassed = [
        x for x, spec in specs.items() if "parallel" in spec.actions and spec.twin == NO_TWIN and not is_plain[x]
    ]
    if bypassed:
        warnings.append(
            say(
                "No main is laid beside {names}: it would bypass a check valve, a closure, controls or rules.",
                names=listing(network.link_ids[pipe] for pipe in bypassed),
            )
        )
    can_clean = cleaning_products(catalog, network.diameter_m[:, None])[1]
    unpriced = [network.link_ids[x] for x, spec in specs.items() if "clean" in spec.actions and not can_clean[x]]
    if unpriced and not np.isnan(catalog.cleaning_per_m + catalog.roughness).all():
        warnings.append(
            say(
                "{names} cannot be cleaned: the catalogue has no cleaning price for that size.", names=listing(unpriced)
            )
        )
    return specs | {x: replace(specs[x], actions=specs[x].actions - {"parallel"} | {"keep"}) for x in bypassed}


def _with_pipes_laid(specs: dict[int, PipeSpec], needed: set[int]) -> dict[int, PipeSpec]:
    """Return the specs, with some pipes no longer allowed to be left out."""
    return specs | {
        pipe: replace(specs[pipe], min_diameter_m=max(specs[pipe].min_diameter_m, PLACEHOLDER_DIAMETER_M))
        for pipe in needed & specs.keys()
    }


def _refuse_optional_check_valves(network: Network, menu: Menu) -> None:
    optional = (*menu.twin[menu.twin != NO_TWIN], *menu.pipe[menu.diameter_m[:, 0] == 0])
    if stuck := [network.link_ids[link] for link in optional if network.link_kind[link] != LinkKind.PIPE]:
        raise InputError(
            f"Check valves cannot be left out, as EPANET cannot close them: {listing(stuck)}. "
            "Give them a minimum diameter."
        )


def add_twin(editor: Editor, pipe: int, name: str, diameter: float, roughness: str | float, status: str) -> None:
    """Add a main beside a pipe, along the same route. Values are in the file's units."""
    row = editor.link_rows[pipe]
    editor.add("PIPES", [name, *row.tokens[1:4], diameter, roughness, 0, status])
    for vertex, _ in editor.vertices.get(row.tokens[0], ()):
        editor.add("VERTICES", [name, *vertex.tokens[1:3]])


def _with_twins(network: Network, specs: dict[int, PipeSpec]) -> tuple[Network, dict[int, PipeSpec]]:
    """Add a placeholder for each parallel main that the file lacks. The pipes already there keep their numbers."""
    lacking = [pipe for pipe, spec in specs.items() if "parallel" in spec.actions and spec.twin == NO_TWIN]
    if not lacking:
        return network, specs
    editor = Editor(network)
    for pipe in lacking:
        name = editor.new_id(network.link_ids[pipe], TWIN_SUFFIX)
        add_twin(editor, pipe, name, 0.0001, editor.link_rows[pipe].tokens[5], "Closed")
    twins = {pipe: replace(specs[pipe], twin=twin) for twin, pipe in enumerate(lacking, network.n_pipes)}
    return editor.to_network(), specs | twins


def _with_laid_parts(network: Network, specs: dict[int, PipeSpec]) -> dict[int, PipeSpec]:
    """Extend the specs to the parallel mains and the segments that sizing added, known by their IDs."""
    extended = dict(specs)
    for pipe, spec in specs.items():
        name = network.link_ids[pipe]
        twin = added_twin(network, pipe)
        if "parallel" in spec.actions and spec.twin == NO_TWIN and twin is not None:
            extended[pipe] = replace(spec, twin=twin)
        for part in later_segments(network, name):
            extended[pipe] = extended[part] = replace(spec, group=f"segments of {name}", segment_of=name)
    twins = {spec.twin for spec in extended.values()}
    return {pipe: spec for pipe, spec in sorted(extended.items()) if pipe not in twins}


def working_model(study: Study) -> Network:
    """Return the study's network, with the largest size in place of any placeholder that it cannot run without."""
    network, menu = study.network, study.menu
    if has_design(network):
        return network
    editor = Editor(network)
    for site in np.flatnonzero(network.diameter_m[menu.pipe] < PLACEHOLDER_DIAMETER_M):
        largest_m = menu.diameter_m[site].max() or study.catalog.diameter_m.max()  # No class may cover it.
        editor.set(editor.link_rows[menu.pipe[site]], 4, largest_m / network.units.diameter_m)
    return editor.to_network()


def open_study(network: Network, problem: Problem) -> Study:
    """Prepare a study that has something to design for."""
    study = prepare(network, problem)
    if all(condition.limits.is_empty for condition in study.conditions) and not network.options.pressure_driven:
        raise InputError("Give at least one limit, such as --min-pressure 30m. With none, any size will do.")
    return study
