"""A fit's matrix, which refuses edits that could have no effect on the fit's answers."""

from typing import Any

from scipy import sparse


class ReadOnlyMatrix(sparse.csr_array):
    """Copies and results have this class too, but their own values, which can be changed."""

    def __setitem__(self, key: Any, value: Any) -> None:
        self._require_own_values()
        super().__setitem__(key, value)

    def setdiag(self, values: Any, k: int = 0) -> None:
        self._require_own_values()
        super().setdiag(values, k)

    def _require_own_values(self) -> None:
        if not self.data.flags.writeable:
            raise ValueError(
                "fit.theta is read-only, since a fit's answers would not follow a change to it. Edit fit.theta.copy(); "
                "to simulate on a changed network, edit fit.to_networkx() and give that to glcascade.simulate"
            )


def read_only(matrix: sparse.csr_array) -> sparse.csr_array:
    frozen = ReadOnlyMatrix(matrix)
    frozen.sum_duplicates()  # scipy would otherwise sort the entries in place, when it first needs them so
    frozen.data.flags.writeable = False
    return frozen
