"""The cascade models. To add one, write its file and list it here."""

from glcascade.errors import check_choice
from glcascade.models.base import Model
from glcascade.models.cice import CICE
from glcascade.models.fading.model import FADING
from glcascade.models.ic import IC
from glcascade.models.logistic import LOGISTIC
from glcascade.models.threshold import THRESHOLD
from glcascade.models.voter import VOTER

MODELS = {model.name: model for model in (IC, VOTER, CICE, LOGISTIC, THRESHOLD, FADING)}


def get_model(name: str) -> Model:
    check_choice("model", name, MODELS)
    return MODELS[name]
