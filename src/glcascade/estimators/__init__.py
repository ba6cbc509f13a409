"""The estimators. To add one, write its file and list it here."""

from glcascade.estimators.base import Estimator
from glcascade.estimators.greedy import Greedy
from glcascade.estimators.penalised import LASSO, MLE, SPARSE_MLE
from glcascade.estimators.posterior import Posterior
from glcascade.models.fading.estimators.penalised import FadingSparseMLE
from glcascade.models.fading.estimators.posterior import FadingPosterior

METHODS: dict[str, Estimator] = {
    "sparse-mle": SPARSE_MLE,
    "mle": MLE,
    "lasso": LASSO,
    "greedy": Greedy(),
    "posterior": Posterior(),
}
# The fading model's likelihood does not split by node, so it has estimators of its own.
FADING_METHODS: dict[str, Estimator] = {"posterior": FadingPosterior(), "sparse-mle": FadingSparseMLE()}
