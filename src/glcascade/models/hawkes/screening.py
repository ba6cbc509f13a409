"""Which links a node's fit lacks. Each is weighed by itself, and only for the sources that the node meets."""

import numpy as np

from glcascade.models.hawkes.node import MOST_LINKS, Node
from glcascade.models.hawkes.poisson import Profile
from glcascade.runtime.compiling import Array, kernel

TRACKED = 40  # candidates in a round, beside those that have entered
TRACKED_PER_SHAPE = 5  # more, for each shape after the first
FEW_SOURCES = 200  # among no more, even those that it never meets are worth a place in the ranking
PAIRS_PER_ROW, SPARE_PAIRS = 4, 8  # a node with few rows has no more candidates than that
CACHED_PROFILES = 2**14  # are worked on at once


def most_pairs(node: Node) -> int:
    return PAIRS_PER_ROW * len(node.rows) + SPARE_PAIRS


def rough_profiles(node: Node, curves: Array) -> tuple[Array, Profile]:
    """The possible sources that it meets, and curves x those. Only the scale of its present rate may give way."""
    sources, pull, information = _slopes(node, curves)
    return sources, _profiles(node, pull, information, node.seen.after_sources.under(curves, sources))


def best_in_windows(node: Node, windows: Array, most: int) -> Profile:
    """Windows x the sources that gain most in any one, as if a source's events in two bins were independent."""
    in_use = np.flatnonzero(windows.any(axis=0))
    sources, pull, information = _slopes(node, np.eye(windows.shape[1])[in_use])
    part = windows[:, in_use]

    def profiles(some: Array) -> Profile:
        exposure = node.seen.after_sources.under(windows, sources[some])
        return _profiles(node, part @ pull[:, some], part**2 @ information[:, some], exposure)

    chunks = np.array_split(np.arange(len(sources)), 1 + len(sources) * len(windows) // CACHED_PROFILES)
    gain = np.concatenate([profiles(chunk).gain.max(axis=0) for chunk in chunks])
    return profiles(largest(gain, most))


def _slopes(node: Node, curves: Array) -> tuple[Array, Array, Array]:
    """The sources, and for each link the pull and the information at a weight of zero."""
    sources, pull, bend = node.log.by_source(node.seen.moments, curves, node.seen.presence / node.rate, node.count)
    possible = np.flatnonzero(node.may_have(sources))
    pull, bend = pull.take(possible, axis=1), bend.take(possible, axis=1)
    return sources[possible], pull, bend - pull**2 / max(node.n_events, 1)


def _profiles(node: Node, pull: Array, information: Array, exposure: Array) -> Profile:
    return Profile.matched(pull, information, exposure, node.n_events).tempered(node.dispersion)


def largest(score: Array, most: int) -> Array:
    """The places of so many of the highest scores, in no order. A score of minus infinity is none."""
    places = np.arange(len(score)) if len(score) <= most else np.argpartition(-score, most)[:most]
    return places[score[places] > -np.inf]


def candidates(node: Node) -> Array:
    """The links that its fit lacks most: the best of each likely source, and the next best of any."""
    m, n_shapes = node.log.cascades.n_nodes, len(node.curves.delays)
    if not len(node.rows):  # an edge into it would rest on the prior alone
        return np.zeros(0, np.int64)
    if n_shapes * node.n_possible <= TRACKED:
        return _new(node, (m * np.arange(n_shapes)[:, None] + node.picked).ravel())

    sources, profile = rough_profiles(node, node.curves.delays)
    links = m * np.arange(n_shapes)[:, None] + sources
    is_new = profile.is_exposed & ~_has_entered(node, links)
    score = np.where(is_new, profile.gain, -np.inf)
    for_edges = node.curves.for_edges
    best = for_edges[np.argmax(score[for_edges], axis=0)] * len(sources) + np.arange(len(sources))
    links, score = links.ravel(), score.ravel()

    most = min(TRACKED, most_pairs(node))
    chosen = best[largest(score[best], most)]
    score[chosen] = -np.inf
    more = largest(score, min(TRACKED_PER_SHAPE * (n_shapes - 1), most_pairs(node)))
    found = links[np.append(chosen, more)]
    if len(chosen) < most and node.n_possible <= FEW_SOURCES:
        unmet = np.setdiff1d(node.picked, sources)[: most - len(chosen)]
        found = np.append(found, _new(node, m * for_edges[0] + unmet))
    if (known := node.task.known) is not None:
        ties = np.union1d(known[:, [node.j]].nonzero()[0], known[[node.j]].nonzero()[1])
        unmet = np.setdiff1d(ties[node.may_have(ties)], sources)  # they speak against all known ties
        of_ties = np.append(links[best[np.isin(sources, ties)]], m * for_edges[0] + unmet)
        found = np.union1d(found, _new(node, of_ties)[:MOST_LINKS])
    return found


def _has_entered(node: Node, links: Array) -> Array:
    return _is_among(links.ravel(), node.links).reshape(links.shape)


@kernel
def _is_among(many: Array, few: Array) -> Array:
    """As `np.isin`, which takes longer to choose its method than this to finish."""
    found = np.zeros(len(many), np.bool_)
    for each in few:
        for k in range(len(many)):
            found[k] |= many[k] == each
    return found


def _new(node: Node, links: Array) -> Array:
    """Those that have not entered, and to which the node was exposed."""
    return links[(node.to_links(links) > 0) & ~_has_entered(node, links)]
