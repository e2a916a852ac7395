"""The outside diameters and dimension ratios that standards give to pipes."""

import math

#: Metric PE and PVC pipes are named by these outside diameters (ISO 4427 and ISO 1452).
METRIC_OUTSIDE_MM = (
    *(12, 16, 20, 25, 32, 40, 50, 63, 75, 90, 110, 125, 140, 160, 180, 200, 225, 250, 280, 315, 355, 400, 450, 500),
    *(560, 630, 710, 800, 900, 1000, 1200, 1400, 1600, 1800, 2000),
)
#: Outside diameters by trade size, both in inches: iron pipe sizes (ASME B36.10) and ductile iron ones (AWWA C151).
#: Published tables differ on the ductile iron sizes above 48 in, so those are left out.
OUTSIDE_IN: dict[str, dict[float, float]] = {
    "IPS": {
        **{0.5: 0.84, 0.75: 1.05, 1: 1.315, 1.25: 1.66, 1.5: 1.9, 2: 2.375, 2.5: 2.875, 3: 3.5, 3.5: 4.0, 4: 4.5},
        **{5: 5.563, 6: 6.625, 8: 8.625, 10: 10.75, 12: 12.75},
        **{size: size for size in (*range(14, 38, 2), 42, 48, 54)},
    },
    "DIPS": {
        **{3: 3.96, 4: 4.8, 6: 6.9, 8: 9.05, 10: 11.1, 12: 13.2, 14: 15.3, 16: 17.4, 18: 19.5, 20: 21.6, 24: 25.8},
        **{30: 32.0, 36: 38.3, 42: 44.5, 48: 50.8},
    },
}
#: Walls by schedule and trade size, in inches (ASME B36.10). Those of PVC (ASTM D1785) are the same to 0.001 in.
_SCHEDULE_WALL_IN: dict[int, dict[float, float]] = {
    40: {
        **{0.5: 0.109, 0.75: 0.113, 1: 0.133, 1.25: 0.14, 1.5: 0.145, 2: 0.154, 2.5: 0.203, 3: 0.216, 3.5: 0.226},
        **{4: 0.237, 5: 0.258, 6: 0.28, 8: 0.322, 10: 0.365, 12: 0.406, 14: 0.438, 16: 0.5, 18: 0.562, 20: 0.594},
        24: 0.688,
    },
    80: {
        **{0.5: 0.147, 0.75: 0.154, 1: 0.179, 1.25: 0.191, 1.5: 0.2, 2: 0.218, 2.5: 0.276, 3: 0.3, 3.5: 0.318},
        **{4: 0.337, 5: 0.375, 6: 0.432, 8: 0.5, 10: 0.594, 12: 0.688, 14: 0.75, 16: 0.844, 18: 0.938, 20: 1.031},
        24: 1.219,
    },
}
#: An outside diameter that is listed in millimetres is rounded by less than this.
_SAME_OUTSIDE = 0.005
#: The trade size in inches that a DN stands for. From DN 100 up, it is the DN over 25.
_INCHES_BY_DN = {15: 0.5, 20: 0.75, 25: 1, 32: 1.25, 40: 1.5, 50: 2, 65: 2.5, 80: 3, 90: 3.5}
_DN_PER_INCH = 25

#: The dimension ratio of polyethylene by grade and PN (ISO 4427). PN 6.3 is also sold as PN 6.
_RATIO_BY_PN: dict[int, dict[float, float]] = {
    40: {2.5: 26, 3.2: 21, 4: 17, 5: 13.6, 6: 11, 6.3: 11, 8: 9, 10: 7.4},
    80: {3.2: 41, 4: 33, 5: 26, 6: 21, 6.3: 21, 8: 17, 10: 13.6, 12.5: 11, 16: 9, 20: 7.4, 25: 6},
    100: {4: 41, 5: 33, 6: 26, 6.3: 26, 8: 21, 10: 17, 12.5: 13.6, 16: 11, 20: 9, 25: 7.4},
}
#: A class in metres or in kgf/cm2 is 2 % under the PN that it stands for.
_SAME_CLASS = 0.025


def inches_of_dn(size_mm: float) -> float:
    """Return the trade size that a DN stands for: 4 for DN 100."""
    return _INCHES_BY_DN.get(round(size_mm), round(size_mm) / _DN_PER_INCH)


def schedule_wall_in(schedule: int, outside_in: float) -> float:
    """Return the wall of a pipe of Schedule 40 or 80; NaN for another schedule, or a size that it lacks."""
    for size_in, wall_in in _SCHEDULE_WALL_IN.get(schedule, {}).items():
        if math.isclose(OUTSIDE_IN["IPS"][size_in], outside_in, rel_tol=_SAME_OUTSIDE):
            return wall_in
    return math.nan


def polyethylene_ratio(grade: int, rating_bar: float) -> float:
    """Return the dimension ratio of PE 40, 80 or 100 in some class; NaN if the standard has no such class."""
    for pn, ratio in _RATIO_BY_PN[grade].items():
        if math.isclose(pn, rating_bar, rel_tol=_SAME_CLASS):
            return ratio
    return math.nan
