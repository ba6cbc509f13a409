"""Compile every kernel once, so that jobs running side by side only read the cache."""

import warnings

import networkx as nx

from glcascade.estimators import METHODS
from glcascade.inference import infer
from glcascade.models import MODELS
from glcascade.simulation import simulate


def compile_kernels() -> None:
    warnings.simplefilter("ignore")
    for name, model in MODELS.items():
        cascades = simulate(nx.petersen_graph(), name, 20, 0.3)
        for method in METHODS if model.linear_failures else ("sparse-mle", "lasso"):
            infer(cascades, name, method, threads=1)


if __name__ == "__main__":
    compile_kernels()
