"""Charts, drawn with Matplotlib's object interface so that no global state is touched."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from epanet_opt.language import Language, say
from epanet_opt.results.kinds import DispatchResult, FrontResult, Result, SweepResult, title_in

BLUE, ORANGE, RED, GREY = "#1f6aa5", "#e08214", "#c0392b", "#7f8c8d"
_MOST_SERIES, _MOST_TANKS = 12, 8
_BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "fontsize": 8, "frameon": False}


def _figure(rows: int = 1, height: float = 4.0, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(rows, 1, **options)
    for each in figure.axes:
        each.grid(color="#e5e8eb")
        each.set_axisbelow(True)
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _plain(text: str) -> str:
    """Keep users' text from being read as mathematics."""
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=120)
    return stream.getvalue()


def svg(figure: Figure) -> str:
    """Return markup to put in a page. Matplotlib escapes the text in it."""
    stream = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(stream, format="svg", metadata={"Creator": None, "Date": None, "Format": None, "Type": None})
    return stream.getvalue()[stream.getvalue().index("<svg") :]


def front_chart(result: FrontResult) -> Figure:
    """For the result folder, which is in SI."""
    (figure, axes), front, names = _figure(height=5), result.tables["front"], result.objectives
    x, y = np.array(front[names[0]]), np.array(front[names[1]])
    points = axes.scatter(x, y, s=14, c=front[names[2]] if len(names) > 2 else BLUE, linewidths=0)
    if len(names) > 2:
        figure.colorbar(points, label=_plain(names[2]))
    if result.knee:
        axes.plot(
            x[result.knee - 1],
            y[result.knee - 1],
            "*",
            color=ORANGE,
            markersize=16,
            label=f"knee: member {result.knee}",
        )
    if existing := result.existing:
        label = "existing design" + " (not feasible)" * (not existing["feasible"])
        axes.plot(existing[names[0]], existing[names[1]], "X", color=RED, markersize=11, label=label)
    axes.set(xlabel=_plain(names[0]), ylabel=_plain(names[1]))
    if names[0] == "cost":
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="lower right")
    return figure


def _finished(figure: Figure, language: Language) -> Figure:
    """Give the numbers on the axes the language's marks."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(lambda x, _: language.number(f"{round(x, 9):z,.10g}"))
    return figure


def history_chart(result: FrontResult, language: Language) -> Figure:
    (figure, axes), history = _figure(height=2.8), result.tables["history"]
    axes.plot(history["evaluations"], history["hypervolume"], ".-", color=BLUE)
    axes.set(xlabel=language(say("evaluations")), ylabel=language(say("hypervolume")))
    return _finished(figure, language)


def sweep_chart(result: SweepResult, language: Language) -> Figure:
    (figure, axes), (varied, costs, *_) = _figure(), result.tables["points"].columns
    x, cost = (np.array(each.shown(result.units), dtype=float) for each in (varied, costs))
    axes.plot(np.sort(x), cost[np.argsort(x)], "o-", color=BLUE, label=language(say("least cost")))
    if (failed := np.isnan(cost)).any():
        style = {"color": RED, "markersize": 10, "transform": axes.get_xaxis_transform()}
        axes.plot(x[failed], [0.96] * failed.sum(), "X", label=language(say("infeasible")), **style)
        axes.set_xlim(x.min() - 0.05 * np.ptp(x) - 1e-6, x.max() + 0.05 * np.ptp(x) + 1e-6)
        axes.margins(y=0.15)
    xlabel, ylabel = (_plain(language(title_in(result, each))) for each in (varied, costs))
    axes.set(xlabel=xlabel, ylabel=ylabel)
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return _finished(figure, language)


def course_chart(result: Result, language: Language) -> Figure | None:
    """Of many tanks, show those that fall most. The original is dashed."""
    if not result.courses:
        return None
    units, last = result.units, result.courses[-1]
    tanks = sorted(last.level_m, key=lambda name: last.level_m[name][-1] - last.level_m[name][0])[:_MOST_TANKS]
    count = 1 + bool(tanks) + (last.power_kw is not None)
    figure, _ = _figure(count, 0.7 + 1.9 * count, sharex=True)
    levels, pressure, power = figure.axes[0], figure.axes[bool(tanks)], figure.axes[-1]
    for course in result.courses:
        style: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1} if course.is_original else {"linewidth": 1.8}
        colour, label = (GREY, say("before")) if course.is_original else (BLUE, say("after"))
        for i, name in ((i, name) for i, name in enumerate(tanks) if name in course.level_m):
            levels.plot(course.hours, course.level_m[name] / units.length_m, color=f"C{i}", **style)
        pressure.plot(
            course.hours, course.least_pressure_m / units.pressure_m, color=colour, label=language(label), **style
        )
        if course.power_kw is not None and last.power_kw is not None:
            power.step(course.hours, course.power_kw, where="post", color=colour, **style)
    if tanks:
        levels.set(ylabel=language(say("tank level")) + f" ({units.length})")
        levels.legend(levels.lines[-len(tanks) :], map(_plain, tanks), **_BESIDE)
    pressure.set(ylabel=language(say("least pressure")) + f" ({units.pressure})")
    if last.power_kw is not None:
        power.set(ylabel=language(say("pumping")) + " (kW)", ylim=(0, None))
    power.set(xlabel=language(say("hours from the start")), xlim=(0, last.hours[-1]))
    if len(result.courses) > 1:
        figure.legend(*pressure.get_legend_handles_labels(), loc="outside upper left", ncols=2, frameon=False)
    return _finished(figure, language)


def dispatch_chart(result: DispatchResult, language: Language) -> Figure:
    """A model's tanks are in the chart of its simulation instead."""
    has_tanks, units = not result.courses, result.units
    figure, (tariff, running, *tanks) = _figure(
        2 + has_tanks, 4.5 + 3 * has_tanks, sharex=True, height_ratios=(1, 2, 2)[: 2 + has_tanks]
    )
    schedule, contents = result.tables["schedule"], result.tables["tanks"]
    hours = np.array(contents["hours"], dtype=float)
    tariff.stairs(schedule["price of a kWh"], hours, color=ORANGE, baseline=None, linewidth=2)
    tariff.set(ylabel=language(say("price of a kWh")))
    series = [each for each in schedule.columns if each.name.startswith("pump")] or list(schedule.columns[3:])
    for row, each in enumerate(series):
        values = np.array(each.values, dtype=float)
        full = np.diff(hours) if each.name.startswith("pump") else max(values.max(), 1e-9)
        running.bar(hours[:-1], 0.8 * values / full, np.diff(hours), row - 0.4, align="edge", color=BLUE)
    running.set_yticks(range(len(series)), [_plain(language(x.title(units)).rpartition(" (")[0]) for x in series])
    running.set(ylabel=language(say("share of each period running")), ylim=(-0.6, len(series) - 0.4))
    for axes in tanks:
        for each in (each for each in contents.columns if each.kind == "volume"):
            axes.plot(hours, each.shown(units), label=_plain(language(each.label)))
        if 0 < len(axes.lines) <= _MOST_SERIES:
            axes.legend(**_BESIDE)
        axes.set(ylabel=language(say("tank content")) + f" ({units.own('volume')})")
    ticks = slice(None, None, max(1, len(hours) // 12))
    figure.axes[-1].set_xticks(hours[ticks], contents["time"][ticks])
    figure.axes[-1].set(xlabel=language(say("time of day")))
    return _finished(figure, language)
