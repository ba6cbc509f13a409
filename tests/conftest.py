import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def public_data():
    folder = os.environ.get("GLCASCADE_PUBLIC_DATA")
    if not folder:
        pytest.skip("GLCASCADE_PUBLIC_DATA does not name a folder with the public data sets")
    return Path(folder)
