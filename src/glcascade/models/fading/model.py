"""The fading model's side of the protocol."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from glcascade.cascades import Cascades
from glcascade.errors import InputError, check_number
from glcascade.estimators.base import Estimator
from glcascade.models import cice, ic
from glcascade.models.base import Model, Stored
from glcascade.models.fading.background.alone import (
    Shape,
    exposed,
    log_likelihoods_by_event,
    most_audiences,
    without_edges,
)
from glcascade.models.fading.background.filtering import draw_nodes, next_hazards
from glcascade.models.fading.background.hidden.sources import HiddenSources
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.calendar import Levels
from glcascade.models.fading.estimators.penalised import FadingSparseMLE
from glcascade.models.fading.estimators.posterior import FadingPosterior
from glcascade.models.fading.fade import EDGES, Fade
from glcascade.models.fading.likelihood import Explained, Extras, Fitted, over_tie_orders
from glcascade.models.fading.risk_sets import build_risk_sets, shuffled_ties
from glcascade.models.presence import Presence
from glcascade.models.shared import continuation
from glcascade.models.shared.causes import Shares, Suspects, shares
from glcascade.models.shared.counts import pair_counts
from glcascade.models.shared.delays import LEVELS, spread
from glcascade.models.shared.fitted import FittedModel
from glcascade.problem.family import Clock, same
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

ESTIMATORS: dict[str, Estimator] = {"posterior": FadingPosterior(), "sparse-mle": FadingSparseMLE()}
# Measured on ten copies of the Twitter file. A cell is an audience of a node or cascade.
BYTES_PER_EVENT, BYTES_PER_CELL = 850, 50
COORDINATORS_SHARE = 1 / 4  # of those, if a cluster holds the rest
NEXT_WAIT = 1.0  # the next event's time is not known, so it is taken to come one median gap after the last
RECENT = 32  # events, from which a prediction judges which hidden sources are on
NOT_AT_RISK = 1e-6  # a factor on a node's hazard. With zero, its events would say nothing of the cascade's audiences
_CURVES = ("by_delay", "by_lag", "caused")
_BACKGROUNDS, _BACKGROUND_ARRAYS = ("background", "rival"), ("rate", "by_age", "ages", "alpha")


def simulate(
    weights: sparse.csr_array,
    sources: sparse.csr_array,
    rng: np.random.Generator,
    horizon: float | None = None,
    sigma: float = 1.0,
) -> Cascades:
    """Each edge transmits with its probability, after a log-normal delay with median 1 and shape `sigma`."""
    check_number("sigma", sigma, 0)
    if horizon is not None:
        check_number("horizon", horizon, 0, above=True)
    arrivals = sources.tocoo()
    seeds = arrivals.row, arrivals.col, np.zeros(arrivals.nnz)
    return spread(weights, np.exp(sigma * special.ndtri(LEVELS)), seeds, sources.shape[0], rng, horizon or np.inf)[0]


@dataclass(frozen=True, kw_only=True)
class Fading(Model):
    @property
    def estimators(self) -> dict[str, Estimator]:
        return ESTIMATORS

    def check_size(self, task: Task) -> None:
        """An event has at most MEMORY possible causes, so no cascade is too large."""

    def memory_needed(self, task: Task) -> tuple[float, str]:
        cascades = task.cascades
        cells = (cascades.n_nodes + len(cascades)) * max(task.settings.audiences or 1, most_audiences(cascades))
        needed = BYTES_PER_EVENT * cascades.n_events + BYTES_PER_CELL * cells
        if task.settings.has_cluster:
            return COORDINATORS_SHARE * needed, "use fewer cascades"
        return needed, "use fewer cascades, or give --workers the address of a cluster"

    def with_background(self, task: Task, method: str) -> tuple[Task, dict[str, str]]:
        if task.settings.background is False:
            raise InputError("background cannot be off under model fading, in which edges compete with it")
        line = "a popularity per node" + " and per cascade" * task.settings.popularity
        return task.with_intercept(True), {"background": line}

    def is_worth_trying(self, task: Task) -> bool:
        return True

    @property
    def has_plain_baseline(self) -> bool:
        return False

    def who_is_next(self, fitted: FittedModel, cascades: Cascades) -> Array:
        return over_tie_orders(_parameters(fitted), cascades)

    def log_likelihoods(self, fitted: FittedModel, task: Task, nodes: Array, n_groups: int = 1) -> Array:
        """Each cascade is a group. Who is next is scored among `nodes` alone, though any node can be a cause."""
        cascades, parameters = shuffled_ties(task.cascades), _parameters(fitted)
        factor = np.full(fitted.n_nodes, NOT_AT_RISK)
        factor[nodes] = 1.0
        is_of_some = len(nodes) < fitted.n_nodes
        if is_of_some:
            parameters = parameters.scaled_by_target(factor)
        explained = Explained(parameters, cascades, in_order=fitted.estimate.extras.rival is not None)
        rows = explained.edges.rows.event
        rows = np.sort(rows[np.isin(cascades.node[rows], nodes)])
        ours, sets, table = explained.filtered.log_likelihood[rows], explained.edges.sets, explained.table
        del explained, parameters  # before the rivals are made

        def baseline(make_rival: Callable[[], Background]) -> Array:
            rival = make_rival().scaled_by_node(factor) if is_of_some else make_rival()
            return log_likelihoods_by_event(rival, cascades, sets, table)[rows]

        baselines = task.place.here.map(baseline, _rivals(fitted))
        # Taking the best of them on these very cascades can only favour no edges.
        by_row = ours, max(baselines, key=np.sum), np.ones(len(rows))
        return np.column_stack([np.bincount(cascades.cascade[rows], values, len(cascades)) for values in by_row])

    @property
    def scores_node_by_node(self) -> bool:
        return False

    def next_chances(
        self, fitted: FittedModel, node: Array, time: Array, stream: str | None = None, presence: Array | None = None
    ) -> Array:
        fade, background = fitted.estimate.extras.fade, fitted.estimate.extras.background
        lag = len(time) - np.searchsorted(time, time, "right")
        now = time.max(initial=0) + NEXT_WAIT
        steady = next_hazards(background, node, now, stream)
        chances = steady + fitted.in_hazards.pressure(node, fade.after(time[-1:] - time + NEXT_WAIT, lag))
        if background.hidden is not None:
            chances += background.hidden.next_hazards(_sources_on(fitted.in_hazards, node, time, steady), NEXT_WAIT)
        return chances if presence is None else presence * chances

    def at_hand(self, fitted: FittedModel) -> FittedModel:
        return FittedModel(fitted.task, replace(fitted.estimate, extras=fitted.estimate.extras.at_hand()))

    def presence(self, fitted: FittedModel) -> Presence:
        return fitted.estimate.extras.presence

    def turns(self, cascades: Cascades) -> Array:
        """Tied events came one after another."""
        return np.arange(cascades.n_events + 1)

    def causes(self, fitted: FittedModel, task: Task) -> Shares:
        explained = Explained(_parameters(fitted), task.cascades)
        links = explained.links
        suspects = Suspects(links.pair, links.cause, links.event, explained.reach, explained.from_outside())
        return shares(fitted.in_hazards, task, suspects)

    def continued(
        self, fitted: FittedModel, begun: Cascades, rng: np.random.Generator, horizon: float | None
    ) -> Cascades:
        def from_outside(now: Array) -> continuation.Arrivals:
            """The model does not say when, so they come when those of some fitted cascade did."""
            past = fitted.task.cascades
            templates = continuation.drawn_from(replace(past, time=np.arange(past.n_events)), len(now), rng)
            event = templates.time.astype(int)  # each one's position, which was put in place of its time
            kept = rng.random(len(event)) < self.causes(fitted, fitted.task).outside[event]
            node = draw_nodes(fitted.estimate.extras.background, begun, templates.cascade[kept], rng)
            return templates.cascade[kept], node, past.time[event[kept]]

        return continuation.onward(
            fitted, begun, rng, horizon, from_outside, fitted.estimate.extras.fade.quantiles(LEVELS)
        )

    def delay(self, fitted: FittedModel) -> pd.DataFrame:
        fade, unit = fitted.estimate.extras.fade, fitted.task.unit
        used, share = fade.caused > 0, fade.caused / max(fade.caused.sum(), 1e-300)
        low, high = unit * EDGES, unit * np.concatenate([[0], EDGES[2:], [np.inf]])
        influence = fade.by_delay / fade.by_delay[used].max(initial=1e-300)
        table = pd.DataFrame({"low": low, "high": high, "influence": influence, "share": share})
        return table[used].reset_index(drop=True)

    def delay_quantiles(self, fitted: FittedModel, levels: Array) -> Array:
        return fitted.task.unit * fitted.estimate.extras.fade.quantiles(levels)

    def audiences(self, fitted: FittedModel) -> pd.DataFrame | None:
        background = fitted.estimate.extras.background
        return None if background.n_audiences == 1 else background.leading_nodes()

    def background_found(self, fitted: FittedModel) -> str | None:
        background = fitted.estimate.extras.background
        found = []
        if background.n_audiences > 1:
            found.append("audiences of like nodes")
        if len(background.ages):
            found.append("nodes that tend to come early or late")
        if background.hidden is not None:
            found.append("hidden sources that reach a group at once")
        return " and ".join(found) or None

    def summary_lines(self, fitted: FittedModel) -> list[tuple[str, str]]:
        hidden = fitted.estimate.extras.background.hidden
        return [] if hidden is None else hidden.lines(fitted.task.cascades.nodes)

    def pair_counts(self, fitted: FittedModel, source: Array, target: Array) -> Array:
        cascades, extras = fitted.task.cascades, fitted.estimate.extras
        own, rival = extras.background, extras.rival
        if own.n_audiences == 1:
            rival = without_edges(cascades, Shape(1, bool(len(own.ages))), 0).parameters
        return pair_counts(cascades, exposed(rival.at_hand(), cascades), source, target)

    def stored(self, extras: Extras) -> Stored:
        entries = {
            "fade": {"family": extras.fade.family, "ties": extras.fade.ties},
            "streams": list(extras.background.streams),
        }
        arrays = {f"fade/{name}": getattr(extras.fade, name) for name in _CURVES}
        for kind in _BACKGROUNDS:
            if (background := getattr(extras, kind)) is not None:
                arrays |= {f"{kind}/{name}": getattr(background, name) for name in _BACKGROUND_ARRAYS}
        if extras.background.hidden is not None:
            arrays |= extras.background.hidden.stored()
        presence_entries, presence_arrays = extras.presence.stored()
        return entries | presence_entries, arrays | presence_arrays

    def restored(self, header: Mapping[str, Any], arrays: Mapping[str, Array], cascades: Cascades) -> Extras:
        fade, streams = (
            Fade(**header["fade"] | {name: arrays[f"fade/{name}"] for name in _CURVES}),
            pd.Index(header.get("streams", [])),
        )
        backgrounds = {"background": Background.plain(arrays["nodes/intercept"])}  # all that format 1 has
        for kind in [kind for kind in _BACKGROUNDS if f"{kind}/rate" in arrays]:
            rate, by_age, ages, alpha = (arrays[f"{kind}/{name}"] for name in _BACKGROUND_ARRAYS)
            backgrounds[kind] = Background(rate, by_age, ages, alpha, streams)
        curves_fit = all(getattr(fade, name).shape == getattr(Fade(), name).shape for name in _CURVES)
        if not (curves_fit and all(background.fits(cascades.n_nodes) for background in backgrounds.values())):
            raise ValueError("its arrays do not fit together")
        background = replace(backgrounds["background"], hidden=HiddenSources.restored(arrays, cascades.n_nodes))
        return Extras(fade, background, backgrounds.get("rival"), Presence.restored(header, arrays, cascades))


def _rivals(fitted: FittedModel) -> list[Callable[[], Background]]:
    """The backgrounds with no edges that a fit has to beat."""
    extras, threads = fitted.estimate.extras, fitted.task.place.here
    plain = extras.other_rivals or [without_edges(fitted.task.cascades, Shape(), 0, threads).parameters]
    rivals: list[Callable[[], Background]] = [rival.at_hand for rival in plain]
    if extras.rival is not None:
        rivals += [extras.background.at_hand, *extras.rival.variants()]
    return rivals


def _sources_on(fitted: FittedModel, node: Array, time: Array, steady: Array) -> Array:
    """The chance that each hidden source is on after these events, given each node's `steady` hazard from outside."""
    fade, hidden = fitted.estimate.extras.fade, fitted.estimate.extras.background.hidden
    known = node < fitted.n_nodes
    node, time = node[known][-RECENT:], time[known][-RECENT:]
    recent = Cascades(fitted.task.cascades.nodes, np.array([0, len(node)]), node.astype(np.uint32), time)
    sets, turn = build_risk_sets(recent), np.arange(len(node))
    lag = turn - turn[:, None] - 1
    reach = (lag >= 0) * fade.after(np.abs(time - time[:, None]), np.abs(lag))  # causes x events
    hazard = steady[node] + np.sum(reach * fitted.theta_among(node), axis=0)
    total = steady.sum() + fitted.out_weight[node] @ reach
    levels = Levels.constant(len(sets.time), len(hidden.node))
    return hidden.followed(sets, turn, levels, hazard, total[sets.first[:-1]]).on


def _parameters(fitted: FittedModel) -> Fitted:
    return Fitted.of(fitted.in_hazards.estimate, fitted.task.settings.popularity)


FADING = Fading(
    name="fading",
    simulate=simulate,
    lasting=True,
    clock=Clock.ORDER,
    link=same,  # a hazard
    log_loss=cice.exact_log_loss,
    squared_loss=cice.exact_squared_loss,
    cvxpy_log_loss=cice.cvxpy_exact_log_loss,
    linear_failures=True,
    z_range=(0, np.inf),
    cap=ic.IC.cap,
    max_weight=1.0,
    to_theta=ic.to_theta,
    to_weight=ic.probability,
    weight_is="the chance of transmission in a typical cascade",
    timing="There are no edges to learn a delay from.",
)
