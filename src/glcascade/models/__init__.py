"""The cascade models, each whole in a file or a folder of its name. To add one, write it and import it here."""

from glcascade.errors import check_choice
from glcascade.models.base import Model
from glcascade.models.cice import CICE as CICE
from glcascade.models.fading import FADING as FADING
from glcascade.models.hawkes import HAWKES as HAWKES
from glcascade.models.ic import IC as IC
from glcascade.models.logistic import LOGISTIC as LOGISTIC
from glcascade.models.threshold import THRESHOLD as THRESHOLD
from glcascade.models.voter import VOTER as VOTER
from glcascade.problem.task import Task

MODELS = {model.name: model for model in list(globals().values()) if isinstance(model, Model)}


def get_model(name: str) -> Model:
    check_choice("model", name, MODELS)
    return MODELS[name]


def model_of(task: Task) -> Model:
    """Estimators see only the model's `Family`."""
    assert isinstance(task.model, Model)
    return task.model
