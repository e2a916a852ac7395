"""Which pipes are to be sized, and what may be done with each."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epanet_opt.catalogs.catalog import Catalog
from epanet_opt.epanet.bare_columns import bare_column_warnings
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.problem.statement import PipeSet, Problem
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.ids import settle_ids
from epanet_opt.spreadsheet.sheet import LABEL, PIPE, REMARKS, Sheet, plain_words

NO_TWIN = -1
_VOCABULARY = {
    "ignored": rf"{REMARKS}|friction|friccion|frottement|atrito",
    "parallel": r"parallel|paralel[oa]|parallele",
    "actions": r"actions?|accion(es)?|acao|acoes",
    "group": r"group|grupo|groupe",
    "price factor": r"factor|fator|facteur",
    "price class": r"road|price class|via|calle|rua|pavimento|terreno|rue|voirie|chaussee",
    "min diameter": r"min(imum|imo|imal|i)?",
    "max diameter": r"max(imum|imo|imal|i)?",
    "products": r"products?|productos?|produtos?|produits?",
    "materials": r"material(s|es)?|materiais|materiaux?",
    "pipe": rf"{PIPE}|tubulac(ao|oes)",
    "label": LABEL,
}
_ACTIONS = {
    "keep": "keep mantener conservar manter garder conserver",
    "replace": "replace new reemplazar sustituir nueva nuevo substituir nova novo remplacer neuf neuve",
    "parallel": "parallel duplicate paralela paralelo duplicar parallele doubler",
    "clean": "clean line limpiar revestir limpar nettoyer chemiser",
}


@dataclass(frozen=True)
class PipeSpec:
    """What may be done with one pipe."""

    actions: frozenset[str] = frozenset({"replace"})
    #: The pipe that stands in the model for a parallel main.
    twin: int = NO_TWIN
    #: Indices into the catalogue; None allows them all.
    products: frozenset[int] | None = None
    min_diameter_m: float = 0.0
    max_diameter_m: float = math.inf
    price_class: str = ""
    price_factor: float = 1.0
    group: str = ""
    #: In a file that has been sized: the pipe that this is a segment of.
    segment_of: str = ""


def select_pipes(network: Network, catalog: Catalog, problem: Problem) -> tuple[dict[int, PipeSpec], list[str]]:
    """Return the spec of each pipe to size, and any warnings. A later spec for a pipe replaces an earlier one."""
    specs: dict[int, PipeSpec] = {}
    warnings: list[str] = []
    if problem.pipes:
        specs = _from_table(problem.pipes, network, catalog, warnings)
    for number, pipe_set in enumerate(problem.pipe_sets, 1):
        pipes, spec = _from_set(pipe_set, f"pipe_sets[{number}]", network, catalog)
        twins = {other.twin for other in specs.values()}
        specs |= {pipe: replace(spec, twin=specs.get(pipe, spec).twin) for pipe in pipes if pipe not in twins}
    if not problem.pipes and not problem.pipe_sets:
        specs = dict.fromkeys(range(network.n_pipes), PipeSpec())
    if not specs:
        raise InputError(f"{network.name} has no pipe to size.")
    return dict(sorted(specs.items())), warnings


def _products(catalog: Catalog, names: list[str], materials: list[str], where: str) -> frozenset[int] | None:
    allowed = set(range(len(catalog.names)))
    for wanted, by_product, noun in (
        (names, catalog.known_as, "product"),
        (materials, [frozenset([material]) for material in catalog.materials], "material"),
    ):
        known = frozenset[str]().union(*by_product)
        for name in wanted:
            if name not in known:
                raise InputError(f"{where}: the catalogue has no {noun} '{name}'.{suggestion(name, sorted(known))}")
        allowed -= {i for i, own in enumerate(by_product) if wanted and own.isdisjoint(wanted)}
    return frozenset(allowed) if names or materials else None


def _from_set(keys: PipeSet, where: str, network: Network, catalog: Catalog) -> tuple[list[int], PipeSpec]:
    pipes = [network.find("pipe", name, where) for name in keys.ids]
    if keys.tag is not None:
        tagged = [link for link, tag in network.link_tags.items() if tag == keys.tag and link < network.n_pipes]
        if not tagged:
            hint = suggestion(keys.tag, network.link_tags.values()) or " Tag the pipes in EPANET."
            raise InputError(f"{where}: no pipe of {network.name} has the tag '{keys.tag}'.{hint}")
        pipes += tagged
    price_class = catalog.price_class(keys.price_class or "", where)
    if keys.price_class and not price_class:
        raise InputError(
            f"{where}: the catalogue has no prices for '{keys.price_class}'. Add cost_per_m_{keys.price_class}."
        )
    low_m, high_m = (
        default if given is None else network.units.to_si(given, "diameter", where)
        for given, default in ((keys.min_diameter, 0.0), (keys.max_diameter, math.inf))
    )
    products = _products(catalog, list(keys.products), list(keys.materials), where)
    group = where if keys.same_size else ""
    spec = PipeSpec(frozenset(keys.actions), NO_TWIN, products, low_m, high_m, price_class, keys.price_factor, group)
    return pipes or list(range(network.n_pipes)), spec


def _actions(cell: Cell) -> frozenset[str]:
    by_word = {word: action for action, words in _ACTIONS.items() for word in words.split()}
    words = [word for word in plain_words(cell.text).split() if word not in ("and", "or", "y", "o", "e", "ou", "et")]
    for word in words or [cell.text] * any(map(str.isalpha, cell.text)):
        if word not in by_word:
            raise InputError(f"{cell.place}: unknown action '{word}'. Use {', '.join(_ACTIONS)}.")
    return frozenset(by_word[word] for word in words)


def _list(cell: Cell) -> list[str]:
    return [name.strip() for name in re.split(r"[|;]", cell.text) if name.strip()]


def _from_table(path: Path, network: Network, catalog: Catalog, warnings: list[str]) -> dict[int, PipeSpec]:
    table = Sheet(path, _VOCABULARY, [("pipe",)], "pipe, parallel_to")
    settle_ids(table, "pipe", network.link_index, network.n_pipes)
    warnings += table.unused()
    low_m = np.nan_to_num(table.quantities("min diameter", network.units, "diameter"))
    high_m = np.nan_to_num(table.quantities("max diameter", network.units, "diameter"), nan=math.inf)
    warnings += bare_column_warnings(table, network)
    factors = table.one("price factor")
    factor = np.nan_to_num(table.numbers(factors), nan=1.0) if factors else np.ones(len(table))
    cells = [
        table.cells(role) for role in ("pipe", "parallel", "actions", "products", "materials", "price class", "group")
    ]
    specs: dict[int, PipeSpec] = {}
    listed: dict[int, str] = {}
    unpriced = set()
    for row, (name, beside, actions, products, materials, price_class, group) in enumerate(zip(*cells)):
        pipe, twin, allowed = network.find("pipe", name.text, name.place), NO_TWIN, _actions(actions)
        if beside.text:
            pipe, twin = network.find("pipe", beside.text, beside.place), pipe
            _check_parallel(network, pipe, twin, beside.place)
            can_clean = {"clean"} if not np.isnan(catalog.cleaning_per_m).all() else set()
            allowed = (allowed or frozenset({"keep", *can_clean})) | {"parallel"}
        for each in (pipe, twin) if beside.text else (pipe,):
            if each in listed:
                raise InputError(
                    f"{name.place}: pipe {network.link_ids[each]} is also in {listed[each]}. List it once."
                )
            listed[each] = name.place.rpartition(", ")[2]
        if factor[row] < 0:
            raise InputError(f"{name.place}: the price factor of {name.text} is negative. Correct it.")
        label = catalog.price_class(price_class.text, price_class.place)
        if price_class.text and not label:
            unpriced.add(price_class.text)
        narrowed = _products(catalog, _list(products), _list(materials), name.place)
        specs[pipe] = PipeSpec(
            allowed or PipeSpec.actions, twin, narrowed, low_m[row], high_m[row], label, factor[row], group.text
        )
    if unpriced:
        warnings.append(
            say(
                "{path}: these have no price column of their own and take the ordinary price: {names}.",
                path=path,
                names=listing(sorted(unpriced)),
            )
        )
    return specs


def _check_parallel(network: Network, pipe: int, twin: int, where: str) -> None:
    ends = [{network.start_node[link], network.end_node[link]} for link in (pipe, twin)]
    if ends[0] != ends[1]:
        names = network.link_ids
        raise InputError(f"{where}: pipes {names[twin]} and {names[pipe]} do not join the same nodes. Correct the row.")
