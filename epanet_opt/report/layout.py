"""Where to draw each node: by the file's coordinates, or laid out from the pipe lengths."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from epanet_opt.arrays import Floats
from epanet_opt.inp.document import parsed
from epanet_opt.inp.geometry import coordinates, vertices
from epanet_opt.network import Network
from epanet_opt.network.graph import link_lengths_m

_PIVOTS, _MOST_FOR_STRESS, _STRESS_PASSES = 50, 500, 150


def drawing(network: Network) -> tuple[Floats, dict[int, Floats] | None]:
    """Return each node's place, and the bends of the links that have any: None if the layout is ours."""
    document = parsed(network.source, network.name)
    given = coordinates(document)
    place = np.array([given.get(name, (np.nan, np.nan)) for name in network.node_ids])
    known = ~np.isnan(place[:, 0])
    lengths = np.sqrt(link_lengths_m(network).clip(min=np.median(network.length_m) / 10 if network.n_pipes else 1))
    graph = sparse.csr_array((lengths, (network.start_node, network.end_node)), shape=(network.n_nodes,) * 2)
    if known.mean() < 0.5 or not np.ptp(place[known], axis=0).any():
        return _laid_out(graph), None
    if not known.all():  # Each goes to the middle of its neighbours.
        laplacian = sparse.csr_array(csgraph.laplacian(1.0 * ((graph + graph.T) > 0)))
        inner = laplacian[~known][:, ~known] + 1e-9 * sparse.eye_array((~known).sum())
        pull = 1e-9 * place[known].mean(axis=0) - laplacian[~known][:, known] @ place[known]
        place[~known] = linalg.spsolve(inner.tocsc(), pull)
    bends = vertices(document)
    return place, {
        link: np.array([point for _, point in bends[name]])
        for link, name in enumerate(network.link_ids)
        if name in bends
    }


def _laid_out(graph: sparse.csr_array) -> Floats:
    """Place nodes so that distances on the page follow those in the network (multidimensional scaling)."""
    size = graph.shape[0]
    pivots = np.arange(size) if size <= _MOST_FOR_STRESS else np.linspace(0, size - 1, _PIVOTS).astype(int)
    distance = csgraph.dijkstra(graph, directed=False, indices=pivots)
    distance[np.isinf(distance)] = 1.2 * distance[np.isfinite(distance)].max()
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, strength, axes = np.linalg.svd(centred, full_matrices=False)
    place: Floats = (axes[:2] * np.sqrt(strength[:2, None] / 2)).T
    if size > _MOST_FOR_STRESS:
        return place
    # That puts the twigs of one branch on top of each other. Minimising the stress spreads them.
    place += np.random.default_rng(0).normal(0, 0.01 * distance.max(), place.shape)
    weight = np.divide(1, distance**2, out=np.zeros_like(distance), where=distance > 0)
    for _ in range(_STRESS_PASSES):
        apart = place[:, None] - place
        wanted = place + apart * (distance / np.linalg.norm(apart, axis=2).clip(min=1e-9))[..., None]
        place = (place + np.einsum("ij,ijk->ik", weight, wanted) / weight.sum(axis=1, keepdims=True)) / 2
    return place
