"""A quantile regression forest (Meinshausen, 2006) of extremely randomised trees (Geurts, Ernst and Wehenkel, 2006).

Each tree sorts past cases into leaves whose outcomes are alike. A new case's outcome is distributed as the outcomes in
the leaves that it falls into, so an interval is as wide as such cases have really been.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from glcascade.models.shared.coins import STRIDE, first_state, uniform
from glcascade.runtime.compiling import Array, kernel
from glcascade.runtime.threads import off_main_thread

N_TREES = 64
SHARE_PER_TREE = 0.5  # of the groups
MOST_VALUES = 1024  # that an outcome is rounded to
CASES_AT_ONCE = 4096
FEWEST_TO_CALIBRATE = 20  # groups


class Outlook(NamedTuple):
    median: Array
    low: Array
    high: Array
    mean: Array


class Tree(NamedTuple):
    """A case goes from a branch to `left` if its feature is at most the threshold, and else to the one after that."""

    feature: Array  # -1 at a leaf
    threshold: Array
    left: Array

    def leaves(self, features: Array) -> Array:
        place = np.zeros(len(features), np.int64)
        while len(moving := np.flatnonzero(self.feature[place] >= 0)):
            branch = place[moving]
            place[moving] = self.left[branch] + (features[moving, self.feature[branch]] > self.threshold[branch])
        return place


class Forest(NamedTuple):
    trees: list[Tree]
    in_leaf: sparse.csr_array  # the leaves of all trees x values: the share of the leaf's cases
    values: Array  # in order
    ranks: Array  # of cases within the distribution that the trees without them give; uniform if that is right

    @classmethod
    def grown(cls, features: Array, outcome: Array, group: Array, smallest_leaf: int, rng: np.random.Generator) -> Self:
        """Cases of one group, such as a cascade, are not independent. So each tree gets a sample of whole groups."""
        values = np.unique(outcome)
        if len(values) > MOST_VALUES:
            values = np.unique(np.quantile(outcome, np.linspace(0, 1, MOST_VALUES), method="nearest"))
        value = np.searchsorted((values[1:] + values[:-1]) / 2, outcome)
        columns = np.ascontiguousarray(features.T, float)
        groups, group = np.unique(group, return_inverse=True)
        is_sampled = np.zeros((N_TREES, len(groups)), bool)
        trees, in_leaf = [], []
        for sampled in is_sampled:
            sampled[rng.choice(len(groups), int(np.ceil(SHARE_PER_TREE * len(groups))), replace=False)] = True
            cases = np.flatnonzero(sampled[group])
            tree, leaf = _tree(columns, outcome, cases, smallest_leaf, rng)
            share = 1 / np.bincount(leaf)[leaf]
            trees.append(tree)
            in_leaf.append(sparse.csr_array((share, (leaf, value[cases])), shape=(len(tree.left), len(values))))
        forest = cls(trees, sparse.vstack(in_leaf, format="csr"), values, ranks=np.array([0.0, 1.0]))
        if len(groups) < FEWEST_TO_CALIBRATE:
            return forest
        tried = rng.permutation(len(outcome))[:CASES_AT_ONCE]
        shares = forest._distributions(features[tried], ~is_sampled.T[group[tried]])
        own = np.arange(len(tried)), value[tried]
        # Outcomes are often equal, and a rank among equals is random.
        return forest._replace(ranks=np.cumsum(shares, axis=1)[own] - rng.random(len(tried)) * shares[own])

    def outlook(self, features: Array, level: float) -> Outlook:
        """Of exp(outcome). Pooling leaves widens a distribution, so a level is replaced by that quantile of `ranks`."""
        middle, lowest, highest = np.quantile(self.ranks, [0.5, (1 - level) / 2, (1 + level) / 2])
        sizes, result = np.exp(self.values), np.zeros((4, len(features)))
        for first in range(0, len(features), CASES_AT_ONCE):
            batch = slice(first, first + CASES_AT_ONCE)
            shares = self._distributions(features[batch], np.ones((len(features[batch]), len(self.trees))))
            at_most = np.cumsum(shares, axis=1)
            median, low = _first_to_reach(at_most, middle), _first_to_reach(at_most, lowest)
            # One outcome, such as no growth, may hold far more than the lower tail. The upper tail then gets the rest.
            below_low = (at_most - shares)[np.arange(len(low)), low]
            high = np.maximum(_first_to_reach(at_most, below_low[:, None] + highest - lowest), median)
            result[:, batch] = sizes[median], sizes[low], sizes[high], shares @ sizes
        return Outlook(*result)

    def _distributions(self, features: Array, votes: Array) -> Array:
        """Cases x values. `votes` is cases x trees, and says which trees count."""
        first_leaf = np.cumsum([0] + [len(tree.left) for tree in self.trees[:-1]])
        leaves = np.column_stack([tree.leaves(features) for tree in self.trees]) + first_leaf
        weight = votes / votes.sum(axis=1, keepdims=True)
        rows = weight.ravel(), leaves.ravel(), np.arange(len(leaves) + 1) * len(self.trees)
        return (sparse.csr_array(rows, shape=(len(leaves), self.in_leaf.shape[0])) @ self.in_leaf).toarray()


def _first_to_reach(at_most: Array, level: Array | float) -> Array:
    return np.argmax(at_most >= np.clip(level, 1e-9, 1 - 1e-9), axis=1)


def _tree(
    columns: Array, outcome: Array, cases: Array, smallest_leaf: int, rng: np.random.Generator
) -> tuple[Tree, Array]:
    state = first_state(rng)
    feature, threshold, left, leaf = off_main_thread(
        lambda: _split(columns, outcome, cases.copy(), smallest_leaf, state)
    )
    return Tree(feature, threshold, left), leaf[cases]


@kernel
def _split(
    columns: Array, outcome: Array, cases: Array, smallest_leaf: int, state: np.uint64
) -> tuple[Array, Array, Array, Array]:
    """At each branch, every feature offers one random threshold, and the one that lowers the squared error most wins.

    That is the error of the outcome plus that of its distance from the mean, so that wide cases part from narrow ones.
    Returns the tree, and each case's leaf. The cases of a branch are cases[first[branch]:last[branch]].
    """
    room = 2 * (len(cases) // smallest_leaf) + 1
    feature, threshold, left = np.full(room, -1), np.zeros(room), np.zeros(room, np.int64)
    first, last, leaf = np.zeros(room, np.int64), np.full(room, len(cases)), np.zeros(len(outcome), np.int64)
    branch, n_branches = 0, 1
    while branch < n_branches:
        own = cases[first[branch] : last[branch]]
        mean = 0.0
        for case in own:
            mean += outcome[case] / len(own)
            leaf[case] = branch
        mean_distance = 0.0
        for case in own:
            mean_distance += abs(outcome[case] - mean) / len(own)
        best_gain = 1e-12
        for f in range(len(columns)):
            state += STRIDE
            cut = columns[f, own[int(uniform(state) * len(own))]]
            n_below, shift, widening = 0, 0.0, 0.0
            for case in own:
                is_below = columns[f, case] <= cut
                n_below += is_below
                shift += is_below * (outcome[case] - mean)
                widening += is_below * (abs(outcome[case] - mean) - mean_distance)
            n_above = len(own) - n_below
            if min(n_below, n_above) >= smallest_leaf:
                gain = (shift**2 + widening**2) * len(own) / (n_below * n_above)
                if gain > best_gain:
                    best_gain, feature[branch], threshold[branch] = gain, f, cut
        if feature[branch] >= 0:
            n_below = 0
            for k in range(len(own)):
                if columns[feature[branch], own[k]] <= threshold[branch]:
                    own[k], own[n_below] = own[n_below], own[k]
                    n_below += 1
            left[branch], middle = n_branches, first[branch] + n_below
            first[n_branches], last[n_branches] = first[branch], middle
            first[n_branches + 1], last[n_branches + 1] = middle, last[branch]
            n_branches += 2
        branch += 1
    return feature[:n_branches], threshold[:n_branches], left[:n_branches], leaf
