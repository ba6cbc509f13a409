"""A fitted fading model on cascades that it may not have seen."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp

from glcascade.cascades import Cascades
from glcascade.estimators.base import Estimate
from glcascade.estimators.posterior.slab import Slab
from glcascade.models.fading.background.filtering import filtered, masses_of
from glcascade.models.fading.background.hidden.groups import Credit, find_groups, searched
from glcascade.models.fading.background.hidden.sources import Groups
from glcascade.models.fading.background.learning import CASCADE_PRIOR
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.calendar import Masses, PresenceTable
from glcascade.models.fading.fade import Fade
from glcascade.models.fading.links import Links
from glcascade.models.fading.partial_likelihood import Edges
from glcascade.models.fading.present_edges import OutPairs, present_edge_hazards
from glcascade.models.fading.risk_sets import build_risk_sets, shuffled_ties
from glcascade.models.presence import NO_PRESENCE, Presence
from glcascade.runtime.compiling import Array

FRAILTY_ROUNDS = 20  # each is one EM step for a single number per cascade
# Orders of the ties are drawn until so many events have been scored. With 16, a pair is seen both ways almost surely.
MOST_ORDERS, MOST_SCORED = 16, 100_000


class Extras(NamedTuple):
    """What the model has beside theta."""

    fade: Fade
    background: Background
    rival: Background | None = None  # the best with no edges; fits of version 0.1.0 have none
    presence: Presence = NO_PRESENCE  # that of every background here
    # Only a draft has these, and they are never stored.
    prior: tuple[Slab, float] | None = None  # its slab and its density of edges
    other_rivals: tuple[Background, ...] = ()  # see `Backgrounds.other_rivals`

    def at_hand(self) -> Self:
        """With the backgrounds that a finished fit needs. A draft's are put away."""
        return self._replace(background=self.background.at_hand(), rival=self.rival and self.rival.at_hand())


class Fitted(NamedTuple):
    source: Array
    target: Array
    theta: Array
    background: Background
    fade: Fade
    has_frailty: bool
    presence: Presence = NO_PRESENCE

    @classmethod
    def of(cls, estimate: Estimate, has_frailty: bool) -> Self:
        source, target, theta = (estimate.pairs[name].to_numpy() for name in ("source", "target", "theta"))
        extras = estimate.extras
        return cls(source, target, theta, extras.background.at_hand(), extras.fade, has_frailty, extras.presence)

    def scaled_by_target(self, factor: Array) -> Self:
        """With each node's whole hazard multiplied."""
        return self._replace(theta=self.theta * factor[self.target], background=self.background.scaled_by_node(factor))


class Explained:
    """Each link's and each event's hazard, and the totals that they compete with.

    Two tied events each count as half a cause of the other. That is right on average, but it would flatter the edges
    in a comparison, since even the first of a tie would seem to follow the others. With `in_order`, ties are taken as
    they are listed.
    """

    table: PresenceTable
    masses: Masses

    def __init__(
        self, fitted: Fitted, cascades: Cascades, in_order: bool = False, like: "Explained | None" = None
    ) -> None:
        """`like` is the same with the ties in another order, which has the same presence and background."""
        self.edges = edges = Edges(build_risk_sets(cascades), fitted.fade, cascades.n_nodes)
        self.links = links = Links(edges.sets, edges.rows, fitted.source, fitted.target)
        theta, fade, self.has_frailty = fitted.theta[links.pair], fitted.fade.table, fitted.has_frailty
        if in_order:
            self.reach = fade[links.cell] * (links.cause < links.event)
        else:
            first = theta * links.reach(fade)
            hazard = fitted.background.activity[cascades.node] + self._by_event(first)
            self.reach = links.reach(fade, first / hazard[links.event])
        self.from_edges = self._by_event(theta * self.reach)
        if like is None:
            self.table = PresenceTable.of(cascades, fitted.presence)
            self.masses = masses_of(fitted.background, edges.sets, self.table)
        else:
            self.table, self.masses = like.table, like.masses
        self.all_edges = self._all_edges(fitted)
        self.filtered = filtered(
            fitted.background,
            cascades,
            edges.sets,
            self.from_edges,
            self.all_edges,
            self.has_frailty,
            self.table,
            self.masses,
        )

    def _all_edges(self, fitted: Fitted) -> Array:
        edges = self.edges
        if not self.table:
            edges.track(fitted.source, fitted.target)
            return edges.edge_hazards(fitted.theta)
        pairs = OutPairs.of(fitted.source, fitted.target, edges.n_nodes)
        return present_edge_hazards(edges.sets, self.table.levels, pairs, fitted.theta, fitted.fade.table)

    def _by_event(self, values: Array) -> Array:
        return np.bincount(self.links.event, values, len(self.edges.sets.node)).astype(float)

    @property
    def row_cascade(self) -> Array:
        return self.edges.sets.cascade[self.edges.sets.of_event[self.edges.rows.event]]

    def log_likelihoods(self) -> Array:
        """Of who was next, per cascade."""
        return self.filtered.by_cascade(self.edges.sets)

    def from_outside(self) -> Array:
        """Each event's hazard from the background, with its cascade's frailty estimated from all its events."""
        edges, found = self.edges, self.filtered
        hazard, at_risk, n = found.hazard, found.at_risk, len(found.mixture)
        from_others, all_others = self.from_edges + found.from_hidden, self.all_edges + found.all_hidden
        frailty, cascade, rows = np.ones(n), edges.sets.cascade, edges.rows.event
        row_cascade = self.row_cascade
        for _ in range(FRAILTY_ROUNDS * self.has_frailty):
            outside = frailty[row_cascade] * hazard[rows]
            count = np.bincount(row_cascade, outside / (outside + from_others[rows]), n)
            exposure = np.bincount(cascade, edges.sets.draws * at_risk / (frailty[cascade] * at_risk + all_others), n)
            frailty = (count + CASCADE_PRIOR) / (exposure + CASCADE_PRIOR)
        outside = np.ones(len(hazard))
        outside[rows] = frailty[row_cascade] * hazard[rows] + found.from_hidden[rows]
        return outside


def suspected_groups(fitted: Fitted, cascades: Cascades) -> Groups:
    """The groups that may share a hidden source, once the fit's edges have explained what they can."""
    cascades = shuffled_ties(searched(cascades))
    unexplained, credit = _unexplained(fitted, cascades)
    del fitted  # whose background may have been gathered just for this
    return find_groups(cascades, unexplained, credit)


def _unexplained(fitted: Fitted, cascades: Cascades) -> tuple[Array, Credit]:
    explained = Explained(fitted, cascades, in_order=True)
    links, outside = explained.links, explained.from_outside()
    hazard = outside + explained.from_edges
    share = fitted.theta[links.pair] * explained.reach / hazard[links.event]
    return outside / hazard, Credit(links.cause, links.event.astype(np.int64), share)


def over_tie_orders(fitted: Fitted, cascades: Cascades) -> Array:
    """Per cascade: the log-likelihood of who was next, with each tie's likelihood averaged over random orders.

    One order alone would list some effects before their causes, and so reward edges that skip a node.
    """
    sets = build_risk_sets(cascades)
    n_orders = 1
    if (sets.draws > 1).any():
        n_orders = min(MOST_ORDERS, max(MOST_SCORED // cascades.n_events, 1))
    explained, by_order = None, []
    for seed in range(n_orders):
        explained = Explained(fitted, shuffled_ties(cascades, seed), in_order=True, like=explained)
        by_order.append(np.bincount(sets.of_event, explained.filtered.log_likelihood))
    return np.bincount(sets.cascade, logsumexp(by_order, axis=0) - np.log(n_orders), len(cascades))
