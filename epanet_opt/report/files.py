"""A result's files: its .inp, and its tables as CSV or a workbook, in which users' text stays text."""

import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from epanet_opt.files import Folder, PathLike, Saved, check_output, opening_bytes, save_file, write_atomic
from epanet_opt.inp.document import parsed
from epanet_opt.inp.tidying import tidied
from epanet_opt.inp.variations import labelled
from epanet_opt.network import Network
from epanet_opt.report.failure import NOT_FEASIBLE, failure_tables
from epanet_opt.report.results import DesignResult, DispatchResult, Result
from epanet_opt.report.tables import Table
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import Units

_Result = TypeVar("_Result", bound=Result)
_WithModel = TypeVar("_WithModel", DesignResult, DispatchResult)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")

#: The header of each table, without units. It tells a CSV file of ours, of any release, from a user's of that name.
_HEADERS = {
    "verdict": "verdict,reason",
    "violations": "(limit,element,when,)?finding",
    "bill": r"item,diameter,pipes,length,price per \w+,cost(,piece length,pieces,purchase)?",
    "classes": "pipe,product,static,working,required,class,spare,velocity,joukowsky",
    "changes": "pipe,before,after,action,product,length,cost",
    "cases": "case,holds,critical node,pressure,minimum,nodes short,limits broken,worst,isolated",
    "works": "rank,pipe,action,product,length,cost,total cost,shortfall removed,shortfall left",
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
    "size": ("bill", "changes", "works", "cases", "classes", "head_values", "nodes", "links", *_IF_FAILED),
    "check": ("bill", "cases", "classes", "nodes", "links", *_IF_FAILED),
    "pareto": ("front", "history", *_IF_FAILED),
    "pick": ("bill", "changes", "works", "cases", "classes", "nodes", "links", *_IF_FAILED),
    "sweep": ("points",),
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


def protecting(result: _Result, files: Iterable[Path | None]) -> _Result:
    """Note the files that a result's tables and report must never replace."""
    _protected[result] = [file.absolute() for file in files if file]
    return result


def protected_by(result: Result) -> list[Path]:
    return _protected.get(result, [])


def saved(result: _WithModel, output: PathLike | None, inputs: Sequence[Path]) -> _WithModel:
    """Write a design or a plan, if it is feasible or a shortfall was accepted, and there is somewhere to write it."""
    outcome = Saved()
    is_wanted = result.feasible or (isinstance(result, DesignResult) and result.accepts_shortfall)
    if output is not None and is_wanted and result.network is not None:
        outcome = save_file(output, inp_bytes(result.network, _label(result)))
    elif output is not None and Path(output).exists():
        outcome = Saved(None, (f"{output} is an older file, not from this run, which found nothing feasible.",))
    result = replace(result, output=outcome.path, warnings=result.warnings + outcome.warnings)
    return protecting(result, [*inputs, outcome.path])


def _label(result: DesignResult | DispatchResult) -> str:
    if result.feasible or not isinstance(result, DesignResult):
        return ""
    return f"{len(result.violations)} limits broken, shortfall {result.units.show(result.shortfall_m, 'length')}"


def inp_bytes(network: Network, label: str = "") -> bytes:
    """A `label` says in the title that the design is not feasible. That of an earlier run goes."""
    return tidied(parsed(labelled(network, f"{NOT_FEASIBLE} (epanet_opt):", label), network.name))


def write_tables(result: Result, path: PathLike) -> None:
    """Write a result's tables in the model's units: to a workbook if the path ends in .xlsx, else to a CSV folder."""
    if is_workbook(path):
        check_output(path, protected_by(result))
        write_atomic(path, _workbook(result))
    else:
        files = _csv_files(result)
        csv_folder(path, files, protected_by(result)).write(files)


def save_tables(result: Result, path: Path, protected: Sequence[Path]) -> Saved:
    """As `write_tables`, but nearby if need be: for a caller that has no second chance."""
    if is_workbook(path):
        return save_file(path, _workbook(result), protected)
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
    """A failure comes first, as the sheet at which a workbook opens."""
    return {**failure_tables(result), **result.tables}


def _csv_files(result: Result) -> dict[str, bytes]:
    return {f"{name}.csv": table_csv(table, result.units) for name, table in _tables(result).items()}


def table_csv(table: Table, units: Units) -> bytes:
    return csv_bytes(
        [each.heading(units) for each in table.columns],
        zip(*(each.in_units(units) for each in table.columns)),
    )


def _workbook(result: Result) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    for name, table in _tables(result).items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        headings = [each.heading(result.units) for each in table.columns]
        for number, heading in enumerate(headings, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(len(heading) + 3, 12)
        for number, row in enumerate((headings, *zip(*(each.in_units(result.units) for each in table.columns)))):
            cells = [WriteOnlyCell(sheet, _CONTROL_CHARACTERS.sub("", x)) if isinstance(x, str) else x for x in row]
            for cell, value in zip(cells, row):
                if isinstance(value, str):
                    cell.data_type = "s"
                    if number == 0:
                        cell.font = Font(bold=True)
            sheet.append(cells)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
