"""What the searches know of the network's shape: which genes are near which, and how to reroute the flow."""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import adjacency, chords, feed_tree, loop_through
from epanet_opt.proposers.feed_routes import mains_in_service

_NEIGHBOURS = 8


class Neighbourhoods:
    def __init__(self, subproblem: Subproblem) -> None:
        network, menu = subproblem.network, subproblem.menu
        self._subproblem = subproblem
        self._usable = mains_in_service(subproblem)
        self._near = adjacency(network)
        self._gene_of = np.full(network.n_links, -1)
        self._gene_of[menu.pipe] = menu.gene
        #: The genes that have more than one option.
        self.free_genes = np.flatnonzero(menu.count > 1)
        self._free_gene_of = np.where(menu.count[self._gene_of] > 1, self._gene_of, -1).tolist()
        #: Genes x the nearest genes, repeated if there are too few.
        self.neighbours = np.array(
            [
                np.resize(self.around(gene, _NEIGHBOURS + 1, 100)[1:] or [gene], _NEIGHBOURS)
                for gene in range(menu.n_genes)
            ]
        )

    def around(self, gene: int, size: int, most_nodes: float = float("inf")) -> list[int]:
        """Return a gene and the free genes nearest to it, by number of links."""
        network, menu = self._subproblem.network, self._subproblem.menu
        pipe = menu.pipe[menu.first_site[gene]]
        queue = [int(network.start_node[pipe]), int(network.end_node[pipe])]
        visited, found = set(queue), {gene: None}
        for node in queue:
            for link, other in self._near[node]:
                if self._free_gene_of[link] >= 0:
                    found[self._free_gene_of[link]] = None
                if other not in visited:
                    visited.add(other)
                    queue.append(other)
            if len(found) >= size or len(queue) > most_nodes:
                break
        return list(found)[:size]

    def region(self, rng: np.random.Generator, size: int) -> Ints:
        """Return some free genes: all if they are few, else a neighbourhood and a scatter of others."""
        if len(self.free_genes) <= size:
            return self.free_genes
        near = self.around(int(rng.choice(self.free_genes)), size * 3 // 4)
        return np.union1d(near, rng.choice(self.free_genes, size // 4, replace=False))

    def neighbours_within(self, genes: Ints, rng: np.random.Generator) -> Ints:
        """Return `neighbours` renumbered within some genes. One that is not among them becomes a random one."""
        place = rng.integers(len(genes), size=len(self.neighbours))
        place[genes] = np.arange(len(genes))
        return np.asarray(place[self.neighbours[genes]])

    def scramble(self, rng: np.random.Generator, choices: Ints) -> Ints:
        """Give one neighbourhood random sizes, no larger than a little above its largest now."""
        size = int(np.exp(rng.uniform(np.log(4), np.log(max(5, min(len(self.free_genes), 60))))))
        genes = self.around(int(rng.choice(self.free_genes)), size)
        scrambled = choices.copy()
        scrambled[genes] = rng.integers(np.minimum(self._subproblem.menu.count[genes], choices[genes].max() + 3))
        return scrambled

    def reroute(self, rng: np.random.Generator, choices: Ints, flow_m3_s: Floats) -> Ints:
        """Move the place where a loop, or the path between two sources, is all but cut.

        Cheap designs are nearly trees. This swaps one edge of that tree, and sizes the loop for its new flows.
        """
        network, menu = self._subproblem.network, self._subproblem.menu
        size = abs(flow_m3_s) + 1e-9 * self._subproblem.flow_scale_m3_s
        tree = feed_tree(network, self._usable, 1 / size**2)
        closing = chords(tree, self._usable)
        if not len(closing):
            return self.scramble(rng, choices)
        chord = int(rng.choice(closing))
        links, signs = np.transpose(loop_through(network, tree, chord))
        away = abs(np.arange(len(links)) - np.flatnonzero(links == chord)[0])
        odds = np.where((self._gene_of[links] >= 0) & (away > 0), 1 / np.maximum(away, 1), 0)
        if not odds.any():
            return self.scramble(rng, choices)
        cut = rng.choice(len(links), p=odds / odds.sum())
        after = abs(flow_m3_s[links] - signs * signs[cut] * flow_m3_s[links[cut]])

        # Size the loop as the design sizes its other pipes: by the same rank of flow.
        sized = self._gene_of[links] >= 0
        genes, rerouted = self._gene_of[links[sized]], choices.copy()
        ranked = np.sort(size[menu.pipe])
        by_rank = np.sort(choices[menu.gene])[np.searchsorted(ranked, after[sized]).clip(max=len(ranked) - 1)]
        grows = after[sized] > size[links[sized]]
        wanted = np.where(grows, np.maximum(by_rank, choices[genes]), np.minimum(by_rank, choices[genes]))
        rerouted[genes] = np.minimum(wanted, menu.count[genes] - 1)
        rerouted[self._gene_of[links[cut]]] = 0
        return rerouted
