"""Work in blocks, on threads."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import glcascade as glc
from glcascade.runtime import blocks
from glcascade.runtime.threads import thread_map
from glcascade.solver.short_rows import prefetch_row, row_add, row_dot


@given(st.lists(st.integers(0, 50), max_size=40), st.integers(0, 10**7))
def test_runs_cover_every_item_once(work, n_events):
    runs = blocks.even_runs(np.array(work, int), n_events)
    assert runs and [k for run in runs for k in range(len(work))[run]] == list(range(len(work)))


def test_an_error_in_nested_work_is_raised_and_not_its_effect():
    def inner(k):
        if k == 7:
            raise KeyError(k)

    with pytest.raises(KeyError):
        thread_map(lambda _: thread_map(inner, range(20), 2), range(4), 2)
    assert thread_map(lambda a: sum(thread_map(lambda b: a * b, range(5), 2)), range(3), 2) == [0, 10, 20]


@numba.njit
def dot_then_add(left, right, start):
    prefetch_row(right, 1)
    product = row_dot(left, 2, right, 1, start)
    row_add(left, 2, right, 1, start, 0.5)
    return product


@given(st.integers(1, 23), st.integers(0, 23))
def test_short_rows_agree_with_numpy(width, start):
    (left, right), start = np.random.default_rng(width).random((2, 3, width)), min(start, width)
    expected, product = left.copy(), left[2, start:] @ right[1, start:]
    expected[2, start:] += 0.5 * right[1, start:]
    assert dot_then_add(left, right, start) == pytest.approx(product)
    np.testing.assert_allclose(left, expected)


@pytest.mark.parametrize(
    ("options", "words"), [({"workers": 0}, "at least 1"), ({"workers": 2, "model": "ic"}, "apply")]
)
def test_workers_that_cannot_be_used_are_refused(options, words):
    with pytest.raises(glc.InputError, match=f"workers .*{words}"):
        glc.infer(glc.simulate(glc.paper_graph("karate-club"), n_cascades=20), **options)
