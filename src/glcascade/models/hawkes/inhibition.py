"""Edges that inhibit. For a window of delays after each event of i, an event of j is blocked with chance d_ij.

    rate of j at t = (the rate without inhibition) x product over events (i, t') with t - t' in the window of (1 - d_ij)

All such edges share one window. A pair must dip both against its own correlogram and against the fitted rate, in
which other sources may already explain the dip.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from glcascade.estimators.base import INTERVAL
from glcascade.models.hawkes.blocking import Probes, events_in_window
from glcascade.models.hawkes.dips import DEPTHS, Dips, Window, busiest, running_counts
from glcascade.models.hawkes.links import AT_RISK
from glcascade.models.hawkes.log import Log
from glcascade.models.hawkes.target import Target
from glcascade.problem.task import Task
from glcascade.runtime.compiling import Array

MOST_NODES = 500  # the busiest. Their correlograms are all held at once
LEAST_CHANCE = 0.01  # of a pair that is kept
PRIOR_SHARES = np.geomspace(1e-5, 0.3, 12)  # of the pairs that inhibit


def inhibiting_pairs(
    task: Task, log: Log, window: Window, target_of: Callable[[int], Target], dispersion: Array
) -> pd.DataFrame:
    """Rows for the table of pairs, with negative weights. `target_of` gives a node's fitted rate."""
    nodes = busiest(log, MOST_NODES, window.width * window.cell)
    if len(nodes) < 2:
        nodes = np.sort(np.argsort(-log.totals, kind="stable")[:2])
    dips = Dips.of(running_counts(task, log, nodes, window.cell), window, dispersion[nodes])

    def of_target(k: int) -> pd.DataFrame:
        j, own = int(nodes[k]), dips.of_some(k)
        screened = (own.evidence > 0) & task.could_cause(j)[nodes]
        return _weighed(target_of(j), nodes[screened], window.ends(log), own.of_some(screened), dispersion[j])

    table = pd.concat(task.map(of_target, range(len(nodes))), ignore_index=True)
    evidence = table.pop("evidence").to_numpy()
    n_others = len(nodes) * (len(nodes) - 1) - len(table)  # they are taken to speak against an edge
    shares = PRIOR_SHARES[:, None]
    fits = np.logaddexp(np.log1p(-shares), np.log(shares) + evidence).sum(axis=1) + n_others * np.log1p(-PRIOR_SHARES)
    probability = special.expit(special.logit(PRIOR_SHARES[np.argmax(fits)]) + evidence)
    return table.assign(probability=probability)[probability > LEAST_CHANCE]


def _weighed(
    target: Target, sources: Array, window: tuple[float, float], by_flanks: Dips, dispersion: float
) -> pd.DataFrame:
    """The clearest source enters first, and each is weighed against the fitted rate with the earlier ones' dips in it."""
    log = target.log
    # A node that rests after its own events would seem to be inhibited by whatever comes with them. So it enters first.
    sources = np.append(target.j, sources)
    by_flanks_evidence = np.append(np.inf, by_flanks.evidence)
    rows = log.rows(target.j)
    seen = log.count[rows] @ events_in_window(log, log.moments(rows), sources, window) / dispersion
    probes = Probes.of(log, sources, window)
    expected_at = target.rate(probes.moments, probes.event) * probes.length
    evidence, at_risk = np.zeros((2, len(sources)))
    depths = np.zeros((1 + len(INTERVAL), len(sources)))
    for k in np.argsort(-by_flanks_evidence, kind="stable"):
        own = probes.slot == k
        # By how many more of the source's own windows cover a probe.
        expected = np.bincount(np.maximum(probes.in_window[own, k] - 1, 0).astype(int), expected_at[own]) / dispersion
        by_model = Dips(seen[k : k + 1], expected.sum(keepdims=True))
        evidence[k] = min(by_model.evidence[0], by_flanks_evidence[k])

        if_so_deep = (1 - DEPTHS[:, None]) ** np.arange(1, len(expected) + 1) @ expected
        mass = special.softmax(special.xlogy(seen[k], if_so_deep + 1e-300) - if_so_deep)
        depths[:, k] = mass @ DEPTHS, *np.interp(INTERVAL, np.cumsum(mass) - mass / 2, DEPTHS)
        at_risk[k] = dispersion * expected.sum() / log.totals[sources[k]]
        chance = special.expit(evidence[k] - np.log(log.cascades.n_nodes))
        expected_at = expected_at * (1 - chance * depths[0, k]) ** probes.in_window[:, k]
    mean, shallow, deep = -at_risk * depths
    columns = {"source": sources, "target": np.full(len(sources), target.j), "evidence": evidence, AT_RISK: at_risk}
    return pd.DataFrame(columns | {"theta_if_edge": mean, "theta_low": deep, "theta_high": shallow})[1:]
