"""Charts, drawn with Matplotlib's object interface so that no global state is touched."""

import io
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from epanet_opt.network.graph import feeding_path, link_lengths_m
from epanet_opt.report.results import DesignResult, DispatchResult, FrontResult, SweepResult

BLUE, ORANGE, RED, GREY = "#1f6aa5", "#e08214", "#c0392b", "#7f8c8d"
_MOST_SERIES = 12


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


def history_chart(result: FrontResult) -> Figure:
    (figure, axes), history = _figure(height=2.8), result.tables["history"]
    axes.plot(history["evaluations"], history["hypervolume"], ".-", color=BLUE)
    axes.set(xlabel="evaluations", ylabel="hypervolume")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    return figure


def sweep_chart(result: SweepResult) -> Figure:
    (figure, axes), points = _figure(), result.tables["points"]
    x, cost = (
        np.array(points.columns[0].in_units(result.units), dtype=float),
        np.array(points["cost"], dtype=float),
    )
    axes.plot(np.sort(x), cost[np.argsort(x)], "o-", color=BLUE, label="least cost")
    if (failed := np.isnan(cost)).any():
        axes.plot(
            x[failed],
            [0.96] * failed.sum(),
            "X",
            color=RED,
            markersize=10,
            transform=axes.get_xaxis_transform(),
            label="infeasible",
        )
        axes.set_xlim(x.min() - 0.05 * np.ptp(x) - 1e-6, x.max() + 0.05 * np.ptp(x) + 1e-6)
        axes.margins(y=0.15)
    axes.set(xlabel=points.columns[0].heading(result.units), ylabel="cost")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="outside upper left", ncols=2, frameon=False)
    return figure


def critical_path(result: DesignResult) -> tuple[list[int], list[int]]:
    """Return the nodes and links from a source to the critical node."""
    network, flow = result.network, np.nan_to_num(np.array(result.tables["links"]["flow_m3_s"], dtype=float))
    return feeding_path(network, flow, network.node_index[result.critical.element]) if result.critical else ([], [])


def grade_line_chart(result: DesignResult) -> Figure | None:
    network, (nodes, links), metres = result.network, critical_path(result), result.units.length_m
    if not links or result.critical is None:
        return None
    figure, axes = _figure(height=3.6)
    along = np.append(0, np.cumsum(link_lengths_m(network)[links])) / metres
    ground = np.where(np.array(nodes) < network.n_junctions, network.elevation_m[nodes], np.nan) / metres
    head = np.array(result.tables["nodes"]["head_m"], dtype=float)[nodes] / metres
    axes.margins(y=0.12)
    axes.plot(along, head, ".-", color=BLUE, label="hydraulic grade line")
    axes.plot(
        along,
        ground + result.critical.bound / metres,
        "_--",
        color=ORANGE,
        label="ground + the critical node's minimum",
    )
    axes.plot(along, ground, "_-", color=GREY, label="ground")
    named = [len(nodes) - 1]
    for i in range(len(nodes) - 1):  # As many names as fit.
        named += [i] * bool(i == 0 or (abs(along[named] - along[i]) > 0.06 * along[-1]).all())
    for i in named:
        axes.annotate(
            _plain(network.node_ids[nodes[i]]),
            (along[i], head[i]),
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize=8,
        )
    axes.set(xlabel=f"distance from the source ({result.units.length})", ylabel=f"level ({result.units.length})")
    figure.legend(loc="outside upper left", ncols=3, frameon=False)
    return figure


def dispatch_chart(result: DispatchResult) -> Figure:
    figure, (tariff, running, tanks) = _figure(3, 7.5, sharex=True, height_ratios=(1, 2, 2))
    schedule, contents = result.tables["schedule"], result.tables["tanks"]
    hours = np.array(contents["hours"], dtype=float)
    tariff.stairs(schedule["price of a kWh"], hours, color=ORANGE, baseline=None, linewidth=2)
    tariff.set(ylabel="price of a kWh")
    series = [each for each in schedule.columns if each.name.startswith("pump")] or list(schedule.columns[3:])
    for row, each in enumerate(series):
        values = np.array(each.values, dtype=float)
        full = np.diff(hours) if each.name.startswith("pump") else max(values.max(), 1e-9)
        running.bar(hours[:-1], 0.8 * values / full, np.diff(hours), row - 0.4, align="edge", color=BLUE)
    running.set_yticks(range(len(series)), [_plain(each.name.rpartition(" (")[0]) for each in series])
    running.set(ylabel="share of each period running", ylim=(-0.6, len(series) - 0.4))
    levels = [each for each in contents.columns if each.kind == "length"]
    for each in levels or contents.columns[2:]:
        tanks.plot(hours, each.in_units(result.units), label=_plain(each.name.removesuffix(" (m3)")))
    if 0 < len(tanks.lines) <= _MOST_SERIES:
        tanks.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False)
    ticks = slice(None, None, max(1, len(hours) // 12))
    tanks.set_xticks(hours[ticks], contents["time"][ticks])
    tanks.set(xlabel="time of day", ylabel=f"tank level ({result.units.length})" if levels else "tank content (m3)")
    return figure
