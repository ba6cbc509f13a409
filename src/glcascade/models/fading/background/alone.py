"""The background with no edges, and the shapes of it that are worth trying beside edges."""

from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from glcascade.cascades import Cascades
from glcascade.models.fading.background.audiences import FIRST_ALPHA
from glcascade.models.fading.background.filtering import Filtered, filtered
from glcascade.models.fading.background.hidden.groups import find_groups, searched
from glcascade.models.fading.background.hidden.learning import CHAIN_STEPS, AnyFit, FitWithSources
from glcascade.models.fading.background.hidden.sources import Groups
from glcascade.models.fading.background.learning import BackgroundFit
from glcascade.models.fading.background.parameters import Background
from glcascade.models.fading.background.rates import Rates
from glcascade.models.fading.background.tiles import Tiles
from glcascade.models.fading.background.timing import age_bins
from glcascade.models.fading.calendar import PresenceTable
from glcascade.models.fading.risk_sets import RiskSets, build_risk_sets, shuffled_ties
from glcascade.models.presence import learn_presence
from glcascade.models.shared.counts import Exposed
from glcascade.runtime.blocks import ONE_THREAD, Place
from glcascade.runtime.compiling import Array
from glcascade.settings import Settings

# The numbers of audiences that are tried. Those that are not needed fade away, but not for free: with 60 alone, F1
# falls by 0.015 where friends share ten topics and times are rounded.
SIZES = (20, 60)
SMALLEST_AUDIENCE = 3  # in nodes, on average. What only two nodes share is no simpler an account than an edge
MOST_CELLS = 10**8  # (nodes + cascades) x audiences, which bounds the memory
ROUNDS, PLAIN_ROUNDS = 20, 8  # with audiences and without

Learner = TypeVar("Learner", bound=AnyFit)


class Shape(NamedTuple):
    n_audiences: int = 1
    early_birds: bool = False
    groups: Groups = ()  # those with a hidden source

    @classmethod
    def of(cls, background: Background) -> Self:
        groups = () if background.hidden is None else background.hidden.groups
        return cls(background.n_audiences, bool(len(background.ages)), groups)

    def as_asked(self, settings: Settings) -> Self:
        """With whatever the user has given in place of its own."""
        early_birds = self.early_birds if settings.early_birds is None else settings.early_birds
        return self._replace(n_audiences=settings.audiences or self.n_audiences, early_birds=early_birds)


def without_edges(
    cascades: Cascades, shape: Shape, seed: int, place: Place = ONE_THREAD, table: PresenceTable | None = None
) -> AnyFit:
    return _with_groups(_steady(cascades, build_risk_sets(cascades), shape, seed, place, table), shape.groups)


def _with_groups(steady: BackgroundFit, groups: Groups) -> AnyFit:
    if not groups:
        return steady
    return learned_alone(FitWithSources.first(steady, groups), CHAIN_STEPS)


def _steady(
    cascades: Cascades, sets: RiskSets, shape: Shape, seed: int, place: Place, table: PresenceTable | None
) -> BackgroundFit:
    """With no hidden sources."""
    m = cascades.n_nodes
    n_audiences, early_birds = shape.n_audiences, shape.early_birds
    ages = age_bins(cascades.time[sets.draws[sets.of_event] > 0]) if early_birds else np.zeros(0)
    activity = (np.bincount(cascades.node, minlength=m) + 1) / (cascades.n_events + m)
    rate = np.broadcast_to(activity[:, None], (m, n_audiences))
    by_age = np.broadcast_to(1.0, (m, len(ages) + 2))
    flat = Background(rate, by_age, ages, np.full((1, n_audiences), FIRST_ALPHA / n_audiences))
    mixture = np.full((len(cascades), n_audiences), 1 / n_audiences)
    fit = BackgroundFit(cascades, sets, flat, mixture, seed, table, place)
    del flat, mixture  # the fit soon has others
    return learned_alone(fit, ROUNDS if n_audiences > 1 else PLAIN_ROUNDS)


def redrawn(cascades: Cascades, fit: AnyFit, shape: Shape, seed: int, place: Place) -> AnyFit:
    """With new audiences. Any hidden sources go on from those of this `fit` to the same cascades."""
    steady = _steady(cascades, fit.sets, shape, seed, place, fit.table)
    return fit.beside(steady) if isinstance(fit, FitWithSources) else steady


def resumed(cascades: Cascades, earlier: Background, seed: int, place: Place, table: PresenceTable) -> AnyFit:
    """Ready to go on from a fit to some of these cascades."""
    sets, earlier = build_risk_sets(cascades), earlier.at_hand()
    steady = BackgroundFit(cascades, sets, earlier, _filtered(earlier, cascades, sets).mixture, seed, table, place)
    return steady if earlier.hidden is None else FitWithSources(steady, earlier.hidden)


def learned_alone(fit: Learner, rounds: int) -> Learner:
    """With no edges and no hidden sources the frailty cancels from the partial likelihood, so it is not learned."""
    for _ in range(rounds):
        fit.learn(np.ones(len(fit.sets.node)), 0.0, frailty=isinstance(fit, FitWithSources))
    return fit


def _filtered(
    background: Background, cascades: Cascades, sets: RiskSets, table: PresenceTable | None = None
) -> Filtered:
    if table is None:
        table = PresenceTable.of(cascades)
    no_edges = np.zeros(cascades.n_events), np.zeros(len(sets.time))
    return filtered(background.at_hand(), cascades, sets, *no_edges, background.hidden is not None, table)


def log_likelihoods(background: Background, cascades: Cascades, table: PresenceTable | None = None) -> Array:
    """Of who was next, per cascade."""
    sets = build_risk_sets(cascades)
    return _filtered(background, cascades, sets, table).by_cascade(sets)


def log_likelihoods_by_event(background: Background, cascades: Cascades, sets: RiskSets, table: PresenceTable) -> Array:
    return _filtered(background, cascades, sets, table).log_likelihood


class Backgrounds:
    """Backgrounds with no edges, fitted to `training` as they are asked for, and scored on `unseen`.

    They are put away, since each waits for long.
    """

    def __init__(
        self, training: Cascades, unseen: Cascades, seed: int, place: Place, first: Self | None = None
    ) -> None:
        """The shapes are those of the `first` fold, if this is a later one."""
        self._first = first
        self.training = training
        self.unseen = unseen
        self._seed = seed
        self._place = place
        self._steady_fits: dict[Shape, BackgroundFit] = {}
        self._fits: dict[Shape, AnyFit] = {}
        self._scores: dict[Shape, float] = {}

    @cached_property
    def _sets(self) -> RiskSets:
        return build_risk_sets(self.training)

    @property
    def table(self) -> PresenceTable:
        """Of the training cascades."""
        return self._tables[0]

    @cached_property
    def _tables(self) -> tuple[PresenceTable, PresenceTable]:
        """The presence on `training` and on `unseen`; or none, if it does not help a rate per node on `unseen`."""
        without = PresenceTable.of(self.training), PresenceTable.of(self.unseen)
        presence = learn_presence(self.training, self._seed, self._place.here)
        if not presence:
            return without
        with_presence = PresenceTable.of(self.training, presence), PresenceTable.of(self.unseen, presence)
        plain = {tables: self._steady(Shape(), tables[0]) for tables in (without, with_presence)}
        best = max(plain, key=lambda tables: log_likelihoods(plain[tables].parameters, self.unseen, tables[1]).sum())
        self._steady_fits[Shape()] = plain[best]
        return best

    def _steady(self, shape: Shape, table: PresenceTable) -> BackgroundFit:
        return _steady(self.training, self._sets, shape, self._seed, self._place, table).put_away(self._place)

    def fit(self, shape: Shape) -> AnyFit:
        steady, table = shape._replace(groups=()), self.table
        if steady not in self._steady_fits:
            self._steady_fits[steady] = self._steady(steady, table)
        if shape not in self._fits:
            self._fits[shape] = _with_groups(self._steady_fits[steady], shape.groups).put_away(self._place)
        return self._fits[shape]

    def forget(self, shape: Shape) -> None:
        """A fit is several times the size of its parameters. If it is asked for again, it comes out the same."""
        self._steady_fits.pop(shape, None)
        self._fits.pop(shape, None)

    def score(self, shape: Shape) -> float:
        if shape not in self._scores:
            self._scores[shape] = self._who_is_next(self.fit(shape).parameters).sum()
        return self._scores[shape]

    @cached_property
    def simplest(self) -> Shape:
        """The better one with no audiences."""
        if self._first is not None:
            return self._first.simplest
        return max(Shape(1, early_birds=False), Shape(1, early_birds=True), key=self.score)

    @cached_property
    def richest(self) -> Shape:
        """The same with audiences, if there are nodes enough: more of them, for as long as that helps."""
        if self._first is not None:
            return self._first.richest
        most = most_audiences(self.training)
        tried = []
        for size in sorted({min(size, most) for size in SIZES} - {0, 1}):
            tried.append(self.simplest._replace(n_audiences=size))
            if self.score(tried[-1]) <= self.score(self.simplest):
                break
        best = max(tried, key=self.score, default=self.simplest)
        for shape in set(tried) - {best}:
            self.forget(shape)
        return best

    @cached_property
    def audiences_help(self) -> bool:
        """If they do not with no edges, they are not worth trying beside edges."""
        if self._first is not None:
            return self._first.audiences_help
        return self.score(self.richest) > self.score(self.simplest)

    @cached_property
    def rival(self) -> Background:
        """The richest."""
        return self.fit(self.richest).parameters

    @cached_property
    def other_rivals(self) -> tuple[Background, ...]:
        """Beside the richest: a rate per node, and the simplest with hidden sources if any groups are found."""
        shapes = [Shape()]
        cascades = shuffled_ties(searched(self.training))
        if groups := find_groups(cascades, np.ones(cascades.n_events)):
            shapes.append(self.simplest._replace(groups=groups))
        rivals = tuple(self.fit(shape).parameters for shape in shapes)
        for shape in set(shapes) - {self.simplest}:
            self.forget(shape)
        return rivals

    def best_scores(self) -> Array:
        """Of who was next in each unseen cascade. Taking the best on these very cascades can only favour no edges."""
        scores = list(map(self._who_is_next, self.other_rivals))
        scores += [self._who_is_next(variant()) for variant in self.rival.variants()]
        return max(scores, key=np.sum)

    def _who_is_next(self, background: Background) -> Array:
        return log_likelihoods(background, shuffled_ties(self.unseen), self._tables[1])


def most_audiences(cascades: Cascades) -> int:
    seen = int(np.count_nonzero(np.bincount(cascades.node)))
    return min(SIZES[-1], seen // SMALLEST_AUDIENCE, MOST_CELLS // (cascades.n_nodes + len(cascades)))


def exposed(background: Background, cascades: Cascades) -> Exposed:
    sets = build_risk_sets(cascades)
    mixture = _filtered(background, cascades, sets).mixture
    rates = Rates(sets, Tiles(sets, 1), background, mixture, ONE_THREAD)
    baseline, age = np.zeros(cascades.n_events), rates.age[sets.of_event]
    baseline[sets.first[:-1]] = sets.draws / rates.refreshed()
    return Exposed(baseline, np.zeros(len(cascades)), age, mixture, background.rate, background.by_age)
