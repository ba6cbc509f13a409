"""The result of an inference, in the user's names and units."""

from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_hashable
from scipy import sparse

from glcascade.answers import attribution, incidents, muting, reach, saving, undirected
from glcascade.answers.durations import Durations
from glcascade.answers.network import FittedNetwork
from glcascade.answers.prediction import Predictor, with_shares
from glcascade.answers.read_only import read_only
from glcascade.answers.sizes import Forecaster
from glcascade.cascades import Cascades
from glcascade.choosing.held_out import HeldOut, Validation, log_likelihoods
from glcascade.choosing.setup import Setup
from glcascade.choosing.verdict import WITHHELD, checked
from glcascade.errors import (
    ConvergenceWarning,
    InputError,
    as_list,
    as_switch,
    check_count,
    check_number,
    is_list,
    shown,
    warn,
)
from glcascade.estimators.base import Estimate
from glcascade.io import names
from glcascade.models import model_of
from glcascade.models.shared.counts import COLUMNS as COUNTS
from glcascade.models.shared.counts import TIED
from glcascade.report.explanation import Explainer, Explanation
from glcascade.report.leaders import Leaders
from glcascade.report.summary import Summary, some
from glcascade.runtime.compiling import Array
from glcascade.runtime.threads import off_main_thread, one_blas_thread

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

    from glcascade.report.picture import Emphasis
    from glcascade.simulation import Sources

HITS_AT = (10, 100)


class Fit:
    """Wherever cascades are taken, a path or a data frame will do: see `read`, whose `flags` they all take."""

    def __init__(self, setup: Setup, estimate: Estimate) -> None:
        self._setup, self._estimate, self.task, self.reasons = setup, estimate, setup.task, setup.reasons
        self.network = FittedNetwork(setup.task, estimate)
        self.model: str = setup.task.model.name
        self.method: str = setup.method
        self.nodes: pd.Index = setup.task.cascades.nodes
        self.choices = estimate.choices  # what the estimator learned or tuned
        if setup.task.settings.undirected:
            self.choices = self.choices | undirected.expected_errors(self.pairs, self.choices)
        if not self.converged:
            warn(f"{self.method} did not converge {self.unconverged}; see fit.diagnostics", ConvergenceWarning)

    def __repr__(self) -> str:
        return f"Fit({self.model}, {self.method}, {len(self.nodes):,} nodes, {len(self.edges):,} edges)"

    def _repr_html_(self) -> str:
        from glcascade.report.page import notebook_html

        # Showing a fit must not start a second one.
        return notebook_html(Summary(self, self.__dict__.get("held_out")))

    @property
    def theta(self) -> sparse.csr_array:
        """theta[i, j] is the influence of i on j, before any threshold; for `posterior`, its mean. Read-only."""
        return self._theta

    @cached_property
    def _theta(self) -> sparse.csr_array:
        pairs, m = self._acting_pairs(), len(self.nodes)
        values = pairs["theta"].to_numpy() / self.task.theta_unit
        return read_only(sparse.csr_array((values, (pairs["source"], pairs["target"])), shape=(m, m)))

    def _acting_pairs(self, which: Array | bool = True) -> pd.DataFrame:
        return self._estimate.pairs[~muting.is_muted(self._estimate) & which].reset_index(drop=True)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Every pair with any weight, strongest first; `selected` marks the edges.

        From `posterior`, `weight` is given that the edge exists. `weight_mean` is that times its probability.
        """
        return self._in_users_terms(self._acting_pairs())

    def _in_users_terms(self, pairs: pd.DataFrame) -> pd.DataFrame:
        task = self.task

        def weight(column: str) -> np.ndarray:
            return task.model.to_weight(pairs[column].to_numpy() / task.theta_unit)

        source, target = pairs["source"].to_numpy(), pairs["target"].to_numpy()
        strength = "theta_if_edge" if "probability" in pairs else "theta"
        table = pd.DataFrame({"source": self.nodes[source], "target": self.nodes[target], "weight": weight(strength)})
        if "probability" in pairs:
            table["probability"] = pairs["probability"]
        for suffix in [suffix for suffix in ("_debiased", "_low", "_high") if "theta" + suffix in pairs]:
            table["weight" + suffix] = weight("theta" + suffix)
        for name in [name for name in (*COUNTS, TIED) if name in pairs]:
            table[name] = pairs[name]
        if "delay" in pairs:
            table["delay"] = pairs["delay"] * task.unit
        table["selected"] = pairs["selected"].astype(bool)
        table["weight_mean"] = table["weight"] * table.get("probability", 1.0)
        table = table.iloc[np.lexsort((target, source, -table["weight"].abs()))]
        if task.settings.undirected:
            table = undirected.one_row_per_pair(table, source[table.index], target[table.index])
        return table.reset_index(drop=True)

    @cached_property
    def edges(self) -> pd.DataFrame:
        """source, target, weight; from `posterior` also probability and a 90% interval for the weight.

        By default also the counts behind each edge: source_first, target_first, expected_by_chance and tied.
        """
        if self.task.settings.undirected:
            table = self.pairs
        else:  # the table of all pairs would be many times as large
            table = self._in_users_terms(self._acting_pairs(self._estimate.pairs["selected"].to_numpy(bool)))
        return table[table["selected"]].drop(columns=["selected", "weight_mean"]).reset_index(drop=True)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Per node: its data, intercept, penalty, objective, optimality residual and convergence."""
        table = model_of(self.task).in_users_units(self.task, self._estimate.nodes.set_axis(self.nodes))
        table.insert(0, "n_infections", self.task.infections)
        return table

    @property
    def converged(self) -> bool:
        """Whether every node did, and also whatever is learned from all nodes together."""
        return self.unconverged is None

    @property
    def unconverged(self) -> str | None:
        """What did not converge, in words."""
        if len(stuck := self.nodes[~self._estimate.nodes["converged"].to_numpy(bool)]):
            return f"for {some(stuck)}"
        return None if self._estimate.settled else "as a whole: what all nodes share was still moving in the last sweep"

    @cached_property
    def delay(self) -> pd.DataFrame | None:
        """Under fading and hawkes, per bin of delay: a cause's relative influence, and the share of transmissions."""
        return model_of(self.task).delay(self.network)

    def delay_quantiles(self, levels: ArrayLike) -> Array:
        """Under fading and hawkes: of the time that a transmission takes, in the data's unit."""
        for level in np.asarray(levels, object).ravel():
            check_number("each of levels", level, 0, 1)
        if (quantiles := model_of(self.task).delay_quantiles(self.network, np.asarray(levels))) is None:
            raise InputError(f"model {self.model} learns no delay")
        return quantiles

    @cached_property
    def audiences(self) -> pd.DataFrame | None:
        """audience, share, node, lift: the groups of like nodes that the background found, with their leading nodes.

        `share` is of the background's events, and `lift` is a node's rate in the audience over its usual rate.
        """
        table = model_of(self.task).audiences(self.network)
        return None if table is None else table.assign(node=self.nodes[table["node"].to_numpy(int)])

    @cached_property
    def event_shares(self) -> dict[str, float]:
        """The shares of the fitted events that are sources, that edges caused, and that the background did."""
        return attribution.event_shares(self.network)

    @cached_property
    def rescaled_gaps(self) -> Array | None:
        """For a log: the events that the fit expects between one event and the next, on a sample of the gaps.

        If the model is right they are exponential with mean one, which the summary checks.
        """
        task = model_of(self.task).part(self.task, attribution.SAMPLE_EVENTS)
        return off_main_thread(lambda: model_of(task).rescaled_gaps(self.network, task))

    @cached_property
    def held_out(self) -> HeldOut:
        """The check on unseen cascades, and what `predict` learns from it. It costs a second fit, on first use."""
        return with_shares(checked(self._setup))

    @property
    def validation(self) -> Validation | None:
        """Held-out log-likelihood against the same model with no edges."""
        return self.held_out.validation

    def summary(self, heldout: bool = True) -> str:
        """The result in plain words, the data seen, the choices made and how far to trust it all."""
        return str(Summary(self, self.held_out if as_switch("heldout", heldout) else None))

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.network)

    def read(self, source: Any, **flags: Any) -> Cascades:
        """Later cascades, read as the fitted ones were, and in their unit of time. `notes` says what was met.

        `flags` are those of `read_cascades`, and override the stored ones. Unknown nodes have no edges.
        """
        return self.network.read(source, **flags)

    @one_blas_thread()
    def predict(self, partial: Any, top: int = 100, **flags: Any) -> pd.DataFrame:
        """cascade, node, probability: who is next after the events given, likeliest first.

        Over all nodes a cascade's probabilities sum to one; they do not say whether it goes on at all.
        """
        check_count("top", top)
        cascades = self.read(partial, **flags)
        table = self._predictor.predict(self.network.on_clock(cascades), np.array(self.held_out.shares), top)
        table.attrs["notes"] = cascades.notes
        return table

    @one_blas_thread()
    def attribute(self, cascades: Any, **flags: Any) -> pd.DataFrame:
        """cascade, node, parent, probability: each infection's likely parents. A missing parent means from outside.

        given_time is the event's time as the input had it, by which the rows can be merged back. In a log,
        parent_time and parent_given_time say which of the parent's events it was.
        """
        cascades = self.read(cascades, **flags)
        if WITHHELD in self.choices:
            warn("this fit found no evidence of a network, so these parents are only candidates")
        clocked, time = self._on_clock(cascades)
        table = attribution.attribute(self.network, clocked, time if cascades.repeats else None)
        table.attrs["notes"] = cascades.notes
        return table

    def _on_clock(self, cascades: Cascades) -> tuple[Cascades, Array]:
        """With each event's time as it was before."""
        clocked = self.network.on_clock(cascades)
        # A window leaves out the last events of a cascade.
        kept = np.arange(clocked.n_events) + (cascades.start - clocked.start)[clocked.cascade]
        return clocked, cascades.time[kept]

    @one_blas_thread()
    def incidents(self, log: Any, **flags: Any) -> pd.DataFrame:
        """A row for each event, with its incident, the incident's root and its own parent.

        root_probability is that the event goes back to that root; on the root's own row, that it came from outside.
        `attrs` counts the events, the incidents, and the consequences, which are the events that are no root.
        """
        cascades = self.read(log, **flags)
        if WITHHELD in self.choices:
            warn("this fit found no evidence of a network, so these incidents are only candidates")
        table = incidents.incidents(self.network, *self._on_clock(cascades))
        table.attrs["notes"] = cascades.notes
        return table

    @one_blas_thread()
    def evaluate(self, cascades: Any, **flags: Any) -> dict[str, float]:
        """Log-likelihood per infection beside that with no edges, and Hits@k beside that of popularity.

        size_error and size_coverage judge `forecast`: its mean error in log size, and how often its 90% interval holds.
        Each event is ranked from those before it; only under fading does that include tied ones. An unknown node
        is a miss, and is left out of the likelihood.
        """
        clocked = self.network.on_clock(self.read(cascades, **flags))
        task, totals = self.network.task_on(clocked), np.zeros(3)
        if not self.task.model.scale_free and task.cascades.n_events:
            totals = log_likelihoods(self.network, task, np.arange(len(self.nodes))).sum(axis=0)
        ranks = self._predictor.ranks(clocked, np.array(self.held_out.shares))
        per_infection = totals / (totals[2] or np.nan)
        with np.errstate(invalid="ignore"):
            scores = {"log_likelihood": per_infection[0], "baseline": per_infection[1]}
            for column, prefix in enumerate(("", "popularity_")):
                scores |= {f"{prefix}hits@{k}": np.sum(ranks[:, column] <= k) / np.float64(len(ranks)) for k in HITS_AT}
        scores |= self._forecaster.scores(clocked)
        counts = {"events": len(ranks), "unknown_nodes": clocked.n_nodes - len(self.nodes)}
        if undefined := [name for name, score in scores.items() if not np.isfinite(score)]:
            warn(f"{', '.join(undefined)} cannot be given: {self._why_undefined(len(ranks), totals[2])}")
        return {name: float(score) for name, score in scores.items()} | counts

    def _why_undefined(self, n_events: int, n_infections: float) -> str:
        if not n_events:
            return "no event comes after the start of its cascade"
        if self.task.model.scale_free:
            return f"model {self.model} is deterministic, and has no likelihood"
        if not n_infections:
            return "no node that the fit knows comes after another that it knows"
        return "the fit gives some of these events no chance at all; check the unit of their times"

    @one_blas_thread()
    def simulate(
        self,
        n_cascades: int = 1000,
        seed: int = 0,
        *,
        p_init: float | None = None,
        sources: "Sources | None" = None,
        partial: Any = None,
        horizon: float | None = None,
        **flags: Any,
    ) -> Cascades:
        """New cascades, which by default begin as the fitted ones did.

        A node or a flat list of nodes as `sources` starts every cascade; a list of collections makes one from each.
        With `partial`, each of its cascades is continued `n_cascades` times, and run k of c is named c#k.
        `horizon` counts from a cascade's start, in the data's unit.
        """
        from glcascade.answers.forecast import forecast

        if partial is None and flags:
            raise InputError(f"{next(iter(flags))} is no option here; reading options need partial")
        # A log's model holds all its rates. That of cascades may take the background's times from the fitted events.
        network = self.network if self.task.cascades.repeats else self._with_muted_past
        return forecast(network, n_cascades, seed, p_init, sources, partial, horizon, **flags)

    @cached_property
    def _with_muted_past(self) -> FittedNetwork:
        return muting.with_muted_past(self.network)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self)

    @one_blas_thread()
    def explain(self, source: Any, target: Any) -> Explanation:
        """The evidence for a pair, whether or not it is listed: `text`, four tables, and `plot()`."""
        (one,), (other,) = self._positions("source", [source]), self._positions("target", [target])
        if one == other:
            raise InputError(f"source and target are both {shown(source)}; give two different nodes")
        return self._explainer.explain(int(one), int(other))

    @cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(self._with_muted_past)

    @one_blas_thread()
    def forecast(
        self, partial: Any, now: Any = None, horizon: float | None = None, level: float = 0.9, **flags: Any
    ) -> pd.DataFrame:
        """cascade, size, size_low, size_high, size_mean, seen: how big each cascade will get. `size` is the median.

        `now` is a time as `partial` has them, and by default each cascade's last event. `horizon` counts from now, in
        the fit's unit, and by default has no end. For a log there is a row for each stream and node, with its events
        within the horizon; `now` is by default the log's last event, and `attrs` has the horizon that was used.
        """
        cascades = self.read(partial, **flags)
        table = self._forecaster.forecast(cascades, now, horizon, level)
        table.attrs["notes"] = cascades.notes
        return table

    def influence(self) -> pd.DataFrame:
        """node, reach, reach_low, reach_high: the other nodes that each one reaches along the edges, largest first.

        The background does not count. The interval is 90% of the posterior, and is missing under other methods.
        """
        self._warn_if_no_reach()
        return self._leaders.influence.copy()

    @cached_property
    def _leaders(self) -> Leaders:
        return Leaders(self.network)

    def seeds(self, k: int) -> pd.DataFrame:
        """node, reach: the k nodes that together reach the most others, in the order in which they were picked.

        A row's reach is that of its node together with those above it.
        """
        check_count("k", k)
        if k > len(self.nodes):
            raise InputError(f"k is {k:,}, but the fit has only {len(self.nodes):,} nodes")
        self._warn_if_no_reach()
        return reach.seeds(self.network, k)

    def _warn_if_no_reach(self) -> None:
        if not (self.edges["weight"] > 0).any():
            warn("this fit lists no edge along which anything spreads, so no node reaches another")

    @one_blas_thread()
    def without(self, nodes: Any) -> "Fit":
        """A fit in which these nodes, or this one, infect nobody. Its summary says what goes with them."""
        is_one = not is_list(nodes) or (is_hashable(nodes) and nodes in self.nodes)
        positions = self._positions("nodes", [nodes] if is_one else as_list("nodes", nodes, "names"))
        fit = Fit(*muting.muted(self._setup, self._estimate, positions))
        if "held_out" in self.__dict__:
            fit.held_out = self.held_out
        return fit

    def _positions(self, argument: str, wanted: list[Any]) -> Array:
        for name in wanted:
            if not is_hashable(name):
                raise InputError(f"{argument} holds {shown(name)} where the name of a node should be")
        positions = names.positions(wanted, self.nodes)
        if (positions < 0).any():
            unknown = wanted[np.argmin(positions)]
            hint = names.hint([str(unknown)], map(str, self.nodes))
            raise InputError(f"{argument} names {shown(unknown)}, which is not a node of the fit{hint}")
        return positions

    @property
    def _arrows(self) -> pd.DataFrame:
        """The edges to draw: an undirected one points both ways."""
        return undirected.both_ways(self.edges) if self.task.settings.undirected else self.edges

    def to_networkx(self) -> "nx.Graph":
        from glcascade.io.edges import to_graph

        graph = to_graph(self.edges, self.nodes)
        return graph.to_undirected() if self.task.settings.undirected else graph

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the strongest edges, or say why there are none, on new matplotlib axes unless given some."""
        from matplotlib import pyplot

        from glcascade.report.picture import SIZE, draw_edges

        axes = ax or pyplot.subplots(figsize=SIZE, layout="constrained")[1]
        return draw_edges(self._arrows, axes, Summary(self, None).result, self._emphasis)

    @cached_property
    def _emphasis(self) -> "Emphasis":
        from glcascade.report.picture import Emphasis

        return Emphasis(self._leaders.mean_reach, self._leaders.nodes, Durations(self.task.cascades).spoken)

    @one_blas_thread()
    def report(self, path: str | PathLike[str]) -> None:
        """Write one HTML page, which works offline, on which to explore the fit."""
        from glcascade.report.page import write_report

        write_report(Summary(self, self.held_out), path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with the cascades that it was fitted on, for `glcascade.load`."""
        saving.save(path, self._setup, self._estimate, self.held_out)


def load(path: str | PathLike[str]) -> Fit:
    """A fit that `Fit.save` wrote, in this version or an earlier one."""
    setup, estimate, check = saving.load(path)
    fit = Fit(setup, estimate)
    fit.held_out = check
    return fit
