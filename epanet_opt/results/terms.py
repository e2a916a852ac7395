"""The fixed words of results, as phrases that can be translated; and the title of each table."""

from epanet_opt.language import say

_HEADINGS = (
    say("action"), say("after"), say("at node"), say("available"), say("before"), say("case"), say("checked"),
    say("class"), say("correction"), say("cost"), say("cost before"), say("critical node"), say("cut off"),
    say("demand"), say("design"), say("diameter"), say("element"), say("elevation"), say("end"), say("end before"),
    say("energy"), say("engine"), say("evaluations"), say("feasible"), say("file"), say("finding"), say("flow"),
    say("flow difference"), say("from"), say("head"), say("head loss"), say("highest"), say("holds"), say("hours"),
    say("hours before"), say("hypervolume"), say("isolated"), say("item"), say("iteration"), say("Joukowsky"),
    say("kind"), say("kWh"), say("kWh before"), say("length"), say("limit"), say("limited by"), say("limits broken"),
    say("link"), say("loop"), say("lowest"), say("max velocity"), say("members"), say("min pressure"), say("minimum"),
    say("node"), say("nodes short"), say("note"),
    say("number"), say("part"),
    say("period"), say("piece length"), say("pieces"), say("pipe"),
    say("pipes"), say("pressure"), say("price per ft"), say("price per m"), say("product"), say("pump"),
    say("purchase"), say("rank"), say("reason"), say("required"), say("residual"), say("resilience"),
    say("saving per ft"), say("saving per m"), say("seconds"), say("shortfall"), say("shortfall left"),
    say("shortfall removed"), say("source head"), say("demand multiplier"), say("spare"), say("start"), say("starts"),
    say("starts before"), say("static"), say("status"), say("surplus"), say("tank"), say("time"), say("to"),
    say("Todini"), say("total cost"), say("type"), say("value"), say("velocity"), say("verdict"), say("when"),
    say("working"), say("worst"), say("ours"), say("head difference mm"), say("level difference mm"),
    say("energy difference percent"), say("gradient s m2"), say("ours kWh"),
)  # fmt: skip
_CELLS = (
    say("junction"), say("reservoir"), say("check valve"), say("open"), say("closed"), say("active"), say("lay"),
    say("resize"), say("replace"), say("pumping"), say("chambers"), say("treatment"), say("abstraction"), say("title"),
    say("junctions"), say("diameters"), say("duration"),
)  # fmt: skip
_SHEETS = (
    say("summary"), say("bill"), say("changes"), say("works"), say("cases"), say("classes"), say("head_values"),
    say("nodes"), say("links"), say("front"), say("history"), say("points"), say("hydrants"), say("outages"),
    say("costs"), say("pumps"), say("schedule"), say("tanks"), say("tank_levels"), say("marginal_costs"), say("flows"),
    say("shortfalls"), say("violations"), say("iterations"), say("comparisons"), say("levels"),
)  # fmt: skip
_TERMS = {word.lower(): word for word in (*_HEADINGS, *_CELLS, *_SHEETS)}

#: In the order of the page.
TITLES = {
    "bill": say("Bill of quantities"),
    "works": say("Works, in order"),
    "changes": say("Changes"),
    "cases": say("Loading cases"),
    "tank_levels": say("Tank levels"),
    "classes": say("Pressures against classes"),
    "head_values": say("What one more unit of head is worth at the binding nodes"),
    "nodes": say("Nodes"),
    "links": say("Pipes, pumps and valves"),
    "iterations": say("Iterations"),
    "front": say("Members"),
    "points": say("Least cost"),
    "hydrants": say("Hydrants, worst first"),
    "outages": say("Outages, worst first"),
    "costs": say("Cost by kind"),
    "pumps": say("Pumps, under the model's own controls (before) and with the plan"),
    "shortfalls": say("Shortfalls"),
    "schedule": say("Releases, plant output and run times"),
    "tanks": say("Tank contents"),
    "marginal_costs": say("Marginal cost of water"),
    "flows": say("Volumes carried"),
}


def term(word: str) -> str:
    """Return a word of ours as a phrase, and any other as it is."""
    return _TERMS.get(word, word)
