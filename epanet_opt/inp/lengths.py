"""Signs that a file's pipe lengths are in degrees, kilometres or miles, as a GIS may leave them."""

import math

import numpy as np

from epanet_opt.inp.document import Document
from epanet_opt.inp.geometry import coordinates
from epanet_opt.language import say
from epanet_opt.network import Network

#: As numbers in the file: a usual pipe is under 5 km long, and none is over 100 km.
_MOST_USUAL, _MOST_LONGEST = 5.0, 100.0
#: A usual pipe shorter than this, as a number in the file, is no pipe whatever its bore. In degrees it is 2 km.
_LEAST_USUAL = 0.02
#: Fewer pipes than this may all be stubs, which stand for connections and have no real length.
_LEAST_PIPES = 3
#: Plumbing may be drawn in millimetres and measured in metres, but its pipes are longer than this many bores.
_PLUMBING_BORES = 10
#: The straight line between a pipe's ends, as a share of its true length.
_LEAST_STRAIGHTNESS, _MOST_STRAIGHTNESS = 0.7, 1.05
_METRES_PER_KM, _FEET_PER_MILE = 1000, 5280


def doubt_about_lengths(document: Document, network: Network) -> str | None:
    """Return a warning if the lengths of most pipes cannot be in the file's unit."""
    units = network.units
    typed = network.length_m / units.length_m
    if not typed.size or np.median(typed) >= _MOST_USUAL or typed.max() >= _MOST_LONGEST:
        return None
    sign = _sign_of_wrong_unit(document, network)
    if sign is None:
        return None
    return say(
        "{name}: the pipes are {total} long in all, and {sign}. Are the lengths in degrees or {large}? With {flow}, "
        "EPANET takes them in {right}. Correct them, or no head loss or cost can be trusted.",
        name=network.name,
        total=units.show(network.length_m.sum(), "length"),
        sign=sign,
        large=say("miles") if units.is_us else say("kilometres"),
        flow=units.flow,
        right=say("feet") if units.is_us else say("metres"),
    )


def _sign_of_wrong_unit(document: Document, network: Network) -> str | None:
    is_tiny = np.median(network.length_m / network.units.length_m) < _LEAST_USUAL
    if network.n_pipes < _LEAST_PIPES and not is_tiny:
        return None
    usual_bores = np.median(network.length_m / network.diameter_m)
    if usual_bores < 1:
        return say("most are shorter than their bore")
    if is_tiny:
        return say("most are too short to be laid")
    if _are_shorter_than_their_rise(network):
        return say("most are shorter than the difference in height between their ends")
    scale = _FEET_PER_MILE if network.units.is_us else _METRES_PER_KM
    if usual_bores < _PLUMBING_BORES and _are_drawn_to_scale(document, network, scale):
        return say("the map shows them about {scale:,} times as long", scale=scale)
    return None


def _are_shorter_than_their_rise(network: Network) -> bool:
    """Return whether most pipes are shorter than the difference in height between their ends."""
    start = network.start_node[: network.n_pipes]
    end = network.end_node[: network.n_pipes]
    # A source's water may stand far above its pipe.
    between_junctions = np.maximum(start, end) < network.n_junctions
    rise_m = abs(network.elevation_m[start] - network.elevation_m[end])
    # A riser is as long as its rise, but for rounding.
    too_short = between_junctions & (network.length_m * _MOST_STRAIGHTNESS < rise_m)
    return bool(too_short.sum() >= _LEAST_PIPES and too_short.sum() > between_junctions.sum() / 2)


def _are_drawn_to_scale(document: Document, network: Network, scale: float) -> bool:
    """Return whether most pipes are about `scale` times as long on the map as in their rows."""
    places = coordinates(document)
    matching = 0
    for row in document.rows("PIPES"):
        _, start, end, length = row.tokens[:4]
        if start in places and end in places:
            straightness = math.dist(places[start], places[end]) / (float(length) * scale)
            matching += _LEAST_STRAIGHTNESS <= straightness <= _MOST_STRAIGHTNESS
    return matching > network.n_pipes / 2
