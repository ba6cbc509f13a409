import pytest

import glcascade as glc
from glcascade.models.hawkes.estimators import HawkesPosterior


@pytest.fixture
def fit_log(monkeypatch):
    """Without the test of evidence, which is half of the time, for tests that do not ask about it."""
    monkeypatch.setattr(HawkesPosterior, "needs_evidence", False)
    return lambda log, **options: glc.infer(log, "hawkes", **options)
