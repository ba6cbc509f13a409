"""Stage one of a sweep: graphs and raw cascades."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from scipy import sparse

from glcascade.cascades import Cascades, node_index
from glcascade.graphs import paper_graph, weight_matrix
from glcascade.models import get_model
from glcascade.runtime.compiling import Array
from glcascade.simulation import simulate
from glcascade.study.common.seeds import seed_for
from glcascade.study.store import Config, Record


def simulate_sweep(
    sweep: str, graph: str, size: Config, master_seed: int, n_seeds: int, n_cascades: int, data: Config
) -> Iterator[Record]:
    """A record per variant, p_init and seed. A seed has one graph throughout, so comparisons are paired."""
    model = get_model(data["model"])
    for variant, seed in product(data["variants"], range(n_seeds)):
        network = paper_graph(graph, variant, seed_for(master_seed, graph, seed), **size)
        weights, nodes = weight_matrix(network)
        truth = model.normalise(weights * data["weight_scale"]).tocoo()
        strong = [network[nodes[i]][nodes[j]]["strong"] for i, j in zip(truth.row, truth.col, strict=True)]
        weight = truth.data / (data["options"]["t"] if model.scale_free else 1)
        edges = {"source": truth.row, "target": truth.col, "weight": weight, "theta": model.to_theta(weight)}
        for p_init in data["p_init"]:
            labels = {"graph": graph, "variant": variant, "model": model.name, "p_init": p_init, "seed": seed}
            stream = seed_for(master_seed, labels)
            cascades = simulate(truth, model.name, n_cascades, p_init, stream, **data["options"])
            assert cascades.end is not None
            events = {
                "start": cascades.start,
                "node": cascades.node.astype(np.min_scalar_type(len(nodes))),
                "time": cascades.time.astype(np.uint16) if cascades.step == 1 else cascades.time,
                "end": cascades.end,
            }
            labels |= {"sweep": sweep, "nodes": len(nodes), "step": cascades.step}
            yield labels, {**edges, "strong": np.array(strong), **events}


def cascades_of(record: Record) -> Cascades:
    labels, arrays = record
    events = arrays["start"], arrays["node"].astype(np.uint32), arrays["time"].astype(float), arrays["end"]
    recurrent = get_model(labels["model"]).recurrent
    return Cascades(node_index(range(labels["nodes"])), *events, step=labels["step"], recurrent=recurrent)


def dense(arrays: Mapping[str, Array], column: str, n_nodes: int) -> Array:
    """One column of an edge list as a matrix; the study's graphs are small."""
    return sparse.coo_array((arrays[column], (arrays["source"], arrays["target"])), (n_nodes,) * 2).toarray()
