"""Consumers that a model draws as emitters."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.network.graph import chords, cut_off, feed_tree, loop_through, tree_flows_m3_s
from epanet_opt.network.isolation import may_ever_pass


def only_routes_to_emitters(network: Network) -> set[int]:
    """Return the links without which no water could reach some consumer's emitter.

    A search would leave them out, since an emitter without water breaks no limit on heads.
    """
    if not network.has_consumer_emitter.any():
        return set()
    may_pass = may_ever_pass(network)
    tree = feed_tree(network, may_pass)
    routes = set(np.flatnonzero(tree_flows_m3_s(network, tree, 1.0 * network.has_consumer_emitter)).tolist())
    is_fed = ~cut_off(network, may_pass)
    for chord in chords(tree, may_pass & is_fed[network.start_node]):
        routes -= {link for link, _ in loop_through(network, tree, chord)}
    return routes


def emitters_as_leaks(network: Network) -> Iterator[str]:
    """Yield the warning, for `demand_nodes_only`, about emitters that are given no minimum pressure."""
    unheld = np.flatnonzero((network.emitter_m3_s > 0) & ~network.has_consumer)
    if len(unheld):
        yield say(
            "Every junction with a demand has an emitter, so the emitters are taken as leakage, and min_pressure does "
            "not hold at {names}. If they are consumers, give them rows in a `limits` table.",
            names=listing(network.node_ids[node] for node in unheld),
        )
