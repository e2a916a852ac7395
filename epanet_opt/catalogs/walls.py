"""What is left inside a pipe's walls."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.dimension_ratios import THINNEST_RATIO, Ratios
from epanet_opt.catalogs.pipe_standards import schedule_wall_in
from epanet_opt.catalogs.trade_sizes import is_metric_size
from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn
from epanet_opt.units import INCH_M, NARROWEST_BORE_M, Units

WALLS = ("wall", "minimum wall", "dimension ratio")
#: Rounding, and SDR 17.6 sold as 17, leave a wall this much thinner than its ratio gives.
_WALL_ROUNDING = 0.1


@dataclass(frozen=True)
class Outside:
    """The outside diameters, and what is left inside the walls: NaN where a row does not say."""

    column: SheetColumn
    diameter_m: Floats
    bore_m: Floats
    #: The columns of walls and ratios that were read.
    used: tuple[SheetColumn, ...]
    #: Marks the rows whose wall is not in the list, but is the standard's for their grade and class.
    is_by_class: Bools
    #: Likewise, for their schedule.
    is_by_schedule: Bools
    #: The walls that are thinner than their dimension ratio allows.
    thin_walls: tuple[Cell, ...]


def wall_column(table: Sheet) -> SheetColumn | None:
    return table.one("wall") or table.one("minimum wall")


def steel_wall_role(table: Sheet) -> str:
    """Return the role of the column that holds the least wall of steel."""
    return "minimum wall" if table.all("minimum wall") else "wall"


def subtract_walls(
    table: Sheet, column: SheetColumn, outside_m: Floats, unit: str, units: Units, ratios: Ratios, is_steel: Bools
) -> Outside:
    """Work out the bores. `unit` is that of walls whose header names none."""
    wall_m = outside_m / ratios.stated
    used = tuple(table.all("dimension ratio"))
    thin_walls: tuple[Cell, ...] = ()
    if wall := wall_column(table):
        given_m = table.numbers(wall, units.factors("diameter"), unit)
        if wall.role == steel_wall_role(table):
            given_m[is_steel] = np.nan
        _check_walls(wall, given_m, outside_m)
        thin_walls = tuple(compress(wall.cells, given_m < (1 - _WALL_ROUNDING) * wall_m))
        wall_m = np.where(np.isnan(given_m), wall_m, given_m)
        used += (wall,)
    scheduled_m = INCH_M * np.array(list(map(schedule_wall_in, ratios.schedules, outside_m / INCH_M)))
    is_by_schedule = np.isnan(wall_m) & np.isfinite(scheduled_m) & ~is_steel
    wall_m = np.where(is_by_schedule, scheduled_m, wall_m)
    is_by_class = np.isnan(wall_m) & np.isfinite(ratios.by_class) & is_metric_size(outside_m)
    wall_m = np.where(is_by_class, outside_m / ratios.by_class, wall_m)
    # Rounded to a nanometre, so that 33 less twice 1.8 is written as 29.4.
    bore_m = np.where(outside_m == 0, 0, outside_m - 2 * wall_m).round(9)
    return Outside(column, outside_m, bore_m, used, is_by_class, is_by_schedule, thin_walls)


def warn_of_walls(table: Sheet, outside: Outside, warnings: list[str], is_used: Bools | bool = True) -> None:
    """Warn of the walls that are assumed, in the rows whose bore they give, and of those that belie their SDR."""
    if outside.thin_walls:
        warnings.append(
            say(
                "{name}: the wall is too thin for the SDR in {names}. Check that each is with its own class.",
                name=table.name,
                names=listing(cell.name for cell in outside.thin_walls),
            )
        )
    if (outside.is_by_class & is_used).any():
        warnings.append(
            say(
                "{name}: where there is no wall or SDR, that of ISO 4427 for the grade of PE and the PN is taken.",
                name=table.name,
            )
        )


def _check_walls(wall: SheetColumn, wall_m: Floats, outside_m: Floats) -> None:
    remedy = "Correct it, or the units in the headers"
    wall.refuse(
        (outside_m > 0) & (outside_m - 2 * wall_m < NARROWEST_BORE_M), f"is a wall that leaves no bore. {remedy}"
    )
    wall.refuse(wall_m * THINNEST_RATIO < outside_m, f"is too thin for the wall of this pipe. {remedy}")
