"""The default, with no flags, on public data sets: as they are, shuffled, fitted again, and asked who is next."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glcascade.cascades import Cascades
from glcascade.choosing.verdict import WITHHELD
from glcascade.errors import InputError
from glcascade.fit import Fit
from glcascade.inference import infer
from glcascade.io.events import read_cascades
from glcascade.metrics import score
from glcascade.study.baselines import netinf
from glcascade.study.baselines.delays import Delays
from glcascade.study.common.seeds import rng_for

# Each file, and its true network if one is known.
FILES = {
    "netinf-cascades.txt": "netinf-network.txt",
    "spid-policies.csv": None,
    "stack-exchange.csv.gz": None,
    "twitter-urls.csv.gz": None,
}
TIES = {"spid-policies.csv": "state-borders.csv"}
FITTED, TESTED = 0.8, 0.1  # the earliest and the latest cascades; those between are for development
SURE = 0.9  # a probability
STRONG = (0.5, 0.8, 0.99)  # weights, above which edges are checked on later cascades


def twitter_file(folder: str | None) -> Path | None:
    """The largest of the files, if it is at hand."""
    path = Path(folder or "", "twitter-urls.csv.gz")
    return path if folder and path.exists() else None


def cascade_files(folder: str) -> list[str]:
    if not (present := [name for name in FILES if Path(folder, name).exists()]):
        raise InputError(f"{folder} holds none of {', '.join(FILES)}")
    return present


def public_table(folder: str, master_seed: int) -> pd.DataFrame:
    return pd.DataFrame(
        _row(Path(folder, name), rng_for(master_seed, "public", name)) for name in cascade_files(folder)
    )


def _row(path: Path, rng: np.random.Generator) -> dict[str, Any]:
    fit = infer(cascades := read_cascades(path), check=True)
    assert fit.validation is not None
    row = {
        "file": path.name,
        "model": fit.model,
        "edges": len(fit.edges),
        "expected_false": fit.choices["expected to be false"],
        "withheld": fit.choices.get(WITHHELD, 0),
        "audiences": 0 if fit.audiences is None else fit.audiences["audience"].nunique(),
        "share_from_edges": fit.event_shares["edges"],
        "heldout_gain": fit.validation.gain,
        "standard_error": fit.held_out.standard_error,
        "better": fit.held_out.better,
        "by_order": fit.held_out.by_order,
        "changed_at": fit.held_out.changed_at,
        "converged": fit.converged,
        "edges_shuffled": len(infer(shuffled(cascades, rng)).edges),
        "sure_edges": int(np.sum(fit.edges["probability"] >= SURE)),
        "kept_by_another_seed": listed_again(fit, infer(cascades, seed=1)),
        "kept_by_other_names": listed_again(fit, infer(renumbered(cascades, rng))),
    }
    if truth := FILES[path.name]:
        ours = score(fit, path.with_name(truth))
        return row | {
            "f1": ours["f1"],
            "netinf_f1": score(told_netinf(cascades, ours["true"]), path.with_name(truth))["f1"],
        }
    if path.name in TIES and (ties := path.with_name(TIES[path.name])).exists():
        with_ties = infer(cascades, known=ties)
        decoy = infer(out_of_order(cascades, rng), known=ties)
        row |= {
            "tie_lift": _tie_lift(with_ties),
            "gain_with_ties": with_ties.validation and with_ties.validation.gain,
            "tie_lift_out_of_order": _tie_lift(decoy),
            "edges_out_of_order": len(decoy.edges),
            "withheld_out_of_order": decoy.choices.get(WITHHELD, 0),
            "likeliest_out_of_order": decoy.pairs["probability"].max(),
        }
    return row | on_later_cascades(cascades)


def _tie_lift(fit: Fit) -> float:
    return max(value for name, value in fit.choices.items() if name.startswith("edges likelier"))


def listed_again(fit: Fit, other: Fit) -> float:
    """The share of the fit's sure edges that the other lists; NaN if it has none."""
    sure = fit.edges.loc[fit.edges["probability"] >= SURE, ["source", "target"]]
    return len(sure.merge(other.edges)) / len(sure) if len(sure) else np.nan


def renumbered(cascades: Cascades, rng: np.random.Generator) -> Cascades:
    """The nodes in another order, which is all that other names could change."""
    position = rng.permutation(cascades.n_nodes)
    node = position[cascades.node].astype(np.uint32)
    order = np.lexsort((node, cascades.time, cascades.cascade))
    return replace(cascades, nodes=cascades.nodes[np.argsort(position)], node=node[order])


def out_of_order(cascades: Cascades, rng: np.random.Generator) -> pd.DataFrame:
    """Every cascade keeps its nodes and its times, and they are matched at random."""
    order = np.lexsort((rng.random(cascades.n_events), cascades.cascade))
    return cascades.to_frame().assign(node=cascades.nodes[cascades.node[order]])


def told_netinf(cascades: Cascades, n_edges: float) -> list[tuple[Any, Any]]:
    """With the defaults of its authors' program."""
    best = np.argsort(-netinf.gains(Delays.of(cascades)), axis=None, kind="stable")[: int(n_edges)]
    return list(zip(*(cascades.nodes[end] for end in np.divmod(best, cascades.n_nodes)), strict=True))


def shuffled(cascades: Cascades, rng: np.random.Generator) -> pd.DataFrame:
    """Every cascade keeps its times, and its nodes are drawn by popularity alone, so there is no network."""
    popularity = np.bincount(cascades.node, minlength=cascades.n_nodes) / cascades.n_events
    drawn = [rng.choice(cascades.n_nodes, size, replace=False, p=popularity) for size in cascades.sizes]
    return cascades.to_frame().assign(node=cascades.nodes[np.concatenate(drawn)])


def on_later_cascades(cascades: Cascades) -> dict[str, float]:
    """Who is next in the latest ones, and how often strong edges are followed in all that were not fitted."""
    by_start, n = np.argsort(cascades.time_range()[0], kind="stable"), len(cascades)
    fit = infer(cascades[np.sort(by_start[: int(FITTED * n)])], check=True)
    scores = fit.evaluate(cascades[np.sort(by_start[int((1 - TESTED) * n) :])])
    row = {name: value for name, value in scores.items() if "hits" in name or name == "events"}
    later = cascades[np.sort(by_start[int(FITTED * n) :])]
    for weight in STRONG:
        found = followed(fit.edges[fit.edges["weight"] > weight], later)
        row |= {f"{name}_above_{weight}": value for name, value in found.items()}
    return row


def followed(edges: pd.DataFrame, cascades: Cascades) -> dict[str, float]:
    """Of the cascades in which an edge's source came, and its target no earlier: the share in which the target came.

    A target may also come for other reasons, so if the weights are right, that share is their mean or more.
    """
    times = cascades.to_times()
    source, target = (times[:, cascades.nodes.get_indexer(edges[end])] for end in ("source", "target"))
    is_trial = np.isfinite(source) & ~(target < source)
    trials = int(is_trial.sum())
    return {
        "trials": trials,
        "weight": is_trial.sum(axis=0) @ edges["weight"].to_numpy() / (trials or np.nan),
        "followed": np.sum(is_trial & np.isfinite(target)) / (trials or np.nan),
    }
