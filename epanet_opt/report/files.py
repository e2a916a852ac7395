"""A result's files: its .inp, and its tables as CSV or a workbook, in which users' text stays text."""

import contextlib
import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from epanet_opt.errors import InputError
from epanet_opt.files import Folder, PathLike, Saved, check_output, opening_bytes, save_file, write_atomic
from epanet_opt.inp.document import parsed
from epanet_opt.inp.tidying import tidied
from epanet_opt.inp.variations import labelled
from epanet_opt.language import LANGUAGES, Language, load_language, say
from epanet_opt.network import Network
from epanet_opt.results.failure import NOT_FEASIBLE, failure_tables
from epanet_opt.results.kinds import ApplyResult, DesignResult, DispatchResult, Result
from epanet_opt.results.tables import Table
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import Units

_Result = TypeVar("_Result", bound=Result)
_WithModel = TypeVar("_WithModel", DesignResult, DispatchResult, ApplyResult)
#: Enough of a file's digest to tell its versions apart.
_DIGEST_DIGITS = 8

#: The header of each table, without units. It tells a CSV file of ours, of any release, from a user's of that name.
_HEADERS = {
    "verdict": "verdict,reason",
    "violations": "(limit,element,when,)?finding",
    "bill": r"item,diameter,pipes,length,price per \w+,cost(,piece length,pieces,purchase)?",
    "classes": "pipe,product,static,working,required,class,spare,velocity,joukowsky",
    "changes": "pipe,before,after,action(,product,length,cost)?",
    "cases": "case,holds,critical node,pressure,minimum,nodes short,limits broken,worst,isolated",
    "works": "rank,pipe,action,product,length,cost,total cost,shortfall removed,shortfall left",
    "tank_levels": "tank,start,lowest,highest,end,end before",
    "head_values": r"node,when,saving per \w+",
    "nodes": "node,type,elevation,demand,head,pressure",
    "links": "link,type,from,to,length,diameter,flow,velocity,head loss,status",
    "iterations": "iteration,loop,pipe,flow,head loss,gradient s m2,correction",
    "comparisons": "file,time,engine,verdict,head difference mm,node,flow difference,link,(level.*)?note",
    "hydrants": "node,required,residual,holds,available,limit,limited by,case,checked",
    "outages": "link,cut off,nodes short,min pressure,at node,isolated,case,checked",
    "levels": "file,tank,time,ours,epanet 2 2,epanet 2 3",
    "energy": "file,pump,ours kwh,epanet 2 2 kwh,epanet 2 3 kwh",
    "front": "design,cost,.+",
    "history": "evaluations,seconds,members,hypervolume",
    "points": "(min pressure|max velocity|source head|demand multiplier),cost,feasible,note",
    "costs": "kind,cost",
    "schedule": "period,start,price of a kWh.*",
    "tanks": 'hours,time(,"?tank .*)?',
    "pumps": "pump,kwh before,kwh,cost before,cost,hours before,hours,starts before,starts",
    "marginal_costs": "node,period,start,cost per m3",
    "flows": "link,period,start,volume m3",
    "shortfalls": "node,period,start,short m3",
    "summary": r"item,value\n(.*\n)*units and friction,.*",
}
#: A user may well choose these headers too, so each counts only beside the table that always comes with it.
_COMPANIONS = {"front": "history", "costs": "schedule", "violations": "verdict"}
_UNIT = re.compile(r" \([^),\n]*\)")
#: More than the fixed part of any header.
_HEADER_BYTES = 1000
_IF_FAILED = ("verdict", "violations")
#: The tables that each command may write, so that a folder can be checked before there is a result.
TABLES_OF = {
    "size": (
        "bill",
        "changes",
        "works",
        "cases",
        "classes",
        "tank_levels",
        "head_values",
        "nodes",
        "links",
        *_IF_FAILED,
    ),
    "check": ("bill", "cases", "classes", "tank_levels", "nodes", "links", *_IF_FAILED),
    "pareto": ("front", "history", *_IF_FAILED),
    "pick": ("bill", "changes", "works", "cases", "classes", "tank_levels", "nodes", "links", *_IF_FAILED),
    "sweep": ("points",),
    "apply": ("changes",),
    "dispatch": ("costs", "pumps", "schedule", "tanks", "marginal_costs", "flows", "shortfalls", *_IF_FAILED),
    "fireflow": ("hydrants",),
    "outages": ("outages",),
    "solve": ("nodes", "links", "iterations", "verdict"),
    "validate": ("comparisons", "levels", "energy"),
}

#: Beside this file, the tables of a front belong to the folder of pareto.
_FRONT_MANIFEST = "front.json"

#: The inputs and outputs of each result's run. They are no part of the result, which is public and plain data.
_protected: WeakKeyDictionary[Result, list[Path]] = WeakKeyDictionary()


def protecting(result: _Result, inputs: Sequence[Path], outputs: Iterable[Path | None] = ()) -> _Result:
    """Note the files that a result was made from; and those that its tables and report must never replace."""
    result = result if result.inputs else replace(result, inputs=_digests(inputs))
    _protected[result] = [file.absolute() for file in (*inputs, *outputs) if file]
    return result


def also_read(result: _Result, file: Path) -> _Result:
    """Name one more of the files that a result was made from."""
    return protecting(
        replace(result, inputs=tuple(dict.fromkeys((*result.inputs, *_digests([file]))))), protected_by(result)
    )


def _digests(files: Iterable[Path]) -> tuple[tuple[str, str], ...]:
    found = []
    for file in files:
        with contextlib.suppress(OSError):  # A file of a front may be absent.
            found.append((file.name, hashlib.sha256(file.read_bytes()).hexdigest()[:_DIGEST_DIGITS]))
    return tuple(dict.fromkeys(found))


def known_language(code: str) -> Language:
    if code not in LANGUAGES:
        raise InputError(f"There is no language '{code}'. Use {' or '.join(LANGUAGES)}.")
    return load_language(code)


def protected_by(result: Result) -> list[Path]:
    return _protected.get(result, [])


def saved(result: _WithModel, output: PathLike | None, inputs: Sequence[Path]) -> _WithModel:
    """Write a design or a plan, if it is feasible or a shortfall was accepted, and there is somewhere to write it."""
    outcome, result = Saved(), protecting(result, inputs)  # Before the output may replace the model.
    is_wanted = (
        isinstance(result, ApplyResult)
        or result.feasible
        or (isinstance(result, DesignResult) and result.accepts_shortfall)
    )
    if output is not None and is_wanted and result.network is not None:
        outcome = save_file(output, inp_bytes(result.network, _label(result)))
    elif output is not None and Path(output).exists():
        outcome = Saved(
            None, (say("{output} is an older file, not from this run, which found nothing feasible.", output=output),)
        )
    result = replace(result, output=outcome.path, warnings=result.warnings + outcome.warnings)
    return protecting(result, inputs, [outcome.path])


def _label(result: Result) -> str:
    if not isinstance(result, DesignResult) or result.feasible:
        return ""
    return f"{len(result.violations)} limits broken, shortfall {result.units.show(result.shortfall_m, 'length')}"


def inp_bytes(network: Network, label: str = "") -> bytes:
    """A `label` says in the title that the design is not feasible. That of an earlier run goes."""
    return tidied(parsed(labelled(network, f"{NOT_FEASIBLE} (epanet_opt):", label), network.name))


def write_tables(result: Result, path: PathLike, *, language: str = "en") -> None:
    """Write a result's tables in the model's units: to a workbook if the path ends in .xlsx, else to a CSV folder.

    Only a workbook is in the `language`, "en" or "es".
    """
    if is_workbook(path):
        check_output(path, protected_by(result))
        write_atomic(path, _workbook(result, language))
    else:
        files = _csv_files(result)
        csv_folder(path, files, protected_by(result)).write(files)


def save_tables(result: Result, path: Path, protected: Sequence[Path], language: str) -> Saved:
    """As `write_tables`, but nearby if need be: for a caller that has no second chance."""
    if is_workbook(path):
        return save_file(path, _workbook(result, language), protected)
    files = _csv_files(result)
    return csv_folder(path, files, protected).save(files)


def is_workbook(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def csv_folder(path: PathLike, names: Iterable[str], protected: Sequence[Path]) -> Folder:
    return Folder(Path(path), tuple(names), partial(_our_tables, Path(path)), protected)


def _our_tables(folder: Path) -> list[str]:
    found = [name for name in _HEADERS if holds_table(folder / f"{name}.csv", name)]
    if (folder / _FRONT_MANIFEST).exists():
        found = [name for name in found if name not in ("front", "history")]
    return [f"{name}.csv" for name in found if _COMPANIONS.get(name, name) in found]


def holds_table(file: Path, name: str) -> bool:
    """Say whether a file begins as the CSV of one of our tables does."""
    text = "\n".join(opening_bytes(file, _HEADER_BYTES).decode("utf-8-sig", "replace").splitlines())
    return bool(re.match(f"{_HEADERS[name]}$", _UNIT.sub("", text), re.MULTILINE))


def _tables(result: Result) -> dict[str, Table]:
    return {**failure_tables(result), **result.tables}


def _csv_files(result: Result) -> dict[str, bytes]:
    return {f"{name}.csv": table_csv(table, result.units) for name, table in _tables(result).items()}


def table_csv(table: Table, units: Units) -> bytes:
    return csv_bytes(
        [each.heading(units) for each in table.columns],
        zip(*(each.in_units(units) for each in table.columns)),
    )


def _workbook(result: Result, language: str) -> bytes:
    from epanet_opt.report.workbook import workbook  # Its library is slow to load.

    return workbook(result, _tables(result), known_language(language))
