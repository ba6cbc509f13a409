"""The estimators that serve any model whose likelihood splits by node. To add one, write its file and list it here."""

from glcascade.estimators.base import Estimator
from glcascade.estimators.greedy import Greedy
from glcascade.estimators.penalised import LASSO, MLE, SPARSE_MLE
from glcascade.estimators.posterior import Posterior

METHODS: dict[str, Estimator] = {
    "sparse-mle": SPARSE_MLE,
    "mle": MLE,
    "lasso": LASSO,
    "greedy": Greedy(),
    "posterior": Posterior(),
}
