"""A task's timeline and what follows from it. Each is built on first use, since fading and hawkes seldom need any."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from glcascade.cascades import Cascades
from glcascade.problem.bit_rows import spell_bits
from glcascade.problem.family import Family
from glcascade.problem.timeline import Causes, Timeline, build_timeline, count_causes
from glcascade.runtime.threads import Result, off_main_thread
from glcascade.solver.design import Design


class Spells:
    """Tasks with the same cascades and model share one, and so do their threads."""

    def __init__(self, cascades: Cascades, model: Family) -> None:
        self._cascades = cascades
        self._model = model
        self._built: dict[str, Any] = {}
        self._building = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Spells, (self._cascades, self._model)

    @property
    def timeline(self) -> Timeline:
        return self._once(
            "timeline", partial(build_timeline, self._cascades, self._model.lasting, self._model.recurrent)
        )

    @property
    def causes(self) -> Causes:
        return self._once("causes", partial(count_causes, self.timeline))

    @property
    def bits(self) -> Design | None:
        return self._once("bits", partial(spell_bits, self.timeline))

    def _once(self, name: str, build: Callable[[], Result]) -> Result:
        if name not in self._built:
            with self._building:
                if name not in self._built:
                    self._built[name] = off_main_thread(build)
        return self._built[name]
