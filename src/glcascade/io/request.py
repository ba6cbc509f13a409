"""What the user asks of a table, before its layout is known."""

from dataclasses import dataclass

from glcascade.io.columns import Given
from glcascade.io.later import Earlier
from glcascade.io.outcomes import Outcomes
from glcascade.reading import NONE


@dataclass(frozen=True)
class Request:
    """What the user said of the table."""

    given: Given
    state: str | None
    layout: str | None
    outcomes: Outcomes
    stream: bool  # the cascades are to be cut at gaps in time
    earlier: Earlier | None = None  # with one, a table may leave out the cascade or the time
    repeats: bool | None = False  # the table is a log; None if it may be one
    count: str | None = None
    date_order: str | None = None
    recurrent: bool = False  # the rows are the blue steps of a voter model

    @property
    def may_guess_counts(self) -> bool:
        """Not against a flag, nor for a fit whose own table held cascades."""
        if self.count or self.state or self.outcomes.censored or self.outcomes.infected not in (None, NONE):
            return False
        return self.earlier is None or self.repeats is not False or self.earlier.reading.states_counts
