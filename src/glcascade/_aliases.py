"""The module paths and names of earlier releases, and where each is now.

An old path gives the very module that took its place. A name that left a module is looked up on first use.
"""

import pkgutil
import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

PREFIX = "glcascade."
NO_GATE = 0.0  # for the limits on a gain that the held-out test has replaced
MODULES = {
    "adequacy": "_retired",
    "answers.likelihood": "models.shared.likelihood",
    "choices": "choosing.setup",
    "clock": "problem.clock",
    "crowds": "problem.bit_rows",
    "drawing": "report.picture",
    "estimators.fading": "models.fading.estimators",
    "estimators.fading.base": "models.fading.estimators.base",
    "estimators.fading.penalised": "models.fading.estimators.penalised",
    "estimators.fading.posterior": "models.fading.estimators.posterior",
    "fading": "models.fading",
    "fading.contacts": "models.fading.cooccurrences",
    "fading.fade": "models.fading.fade",
    "fading.likelihood": "models.fading.likelihood",
    "fading.race": "models.fading.partial_likelihood",
    "fading.screen": "models.fading.screen",
    "fading.waves": "models.fading.risk_sets",
    "holdout": "problem.split",
    "jit": "runtime.compiling",
    "limits": "runtime.limits",
    "measurements": "problem.measurements",
    "memory": "runtime.memory",
    "model_choice": "_retired",
    "models.coins": "models.shared.coins",
    "models.delays": "models.shared.delays",
    "parallel": "runtime.threads",
    "precompile": "_precompile",
    "storage": "answers.saving",
    "summary": "report.summary",
    "task": "problem.task",
    "timeline": "problem.timeline",
    "validation": "choosing.held_out",
}
# By the module's present path. A name's new place is "module:name", or just "name" within the same module.
NAMES = {
    "_retired": {"TEMPO": "BUSY", "MANY_CAUSES": "models.base:MANY_CAUSES"},
    "answers.attribution": {"LEAVE_OUT_ROUNDS": "models.shared.causes:LEAVE_OUT_ROUNDS"},
    "answers.forecast": {"Arrivals": "models.shared.continuation:Arrivals"},
    "choosing.held_out": {
        "hold_out": "_retired:hold_out",
        "validate": "_retired:validate",
        "CLEAR_GAIN": "_aliases:NO_GATE",
    },
    "estimators": {"FADING_METHODS": "models.fading.model:ESTIMATORS"},
    "estimators.posterior.propagation": {
        name: f"estimators.posterior.messages:{name}" for name in ("SHORTEST_SPAN", "LONGEST_SPAN")
    },
    "inference": {"SIDE_BY_SIDE": "problem.task:SIDE_BY_SIDE"},
    "io.edges": {"candidate_matrix": "io.pair_lists:candidate_matrix"},
    "io.layouts": {"LAYOUTS": "reading:LAYOUTS"},
    "io.times": {"DATE_ORDERS": "reading:DATE_ORDERS"},
    "models.base": {"run_steps": "models.shared.steps:run_steps", "same": "problem.family:same"},
    "models.fading": {"simulate": "models.fading.model:simulate"},
    "models.fading.cooccurrences": {
        "Links": "models.fading.links:PossibleCauses",
        "Meetings": "Cooccurrences",
        "find_links": "models.fading.links:find_possible_causes",
        "find_meetings": "find_cooccurrences",
    },
    "models.fading.estimators.base": {"scene_of": "current_fit"},
    "models.fading.estimators.penalised": {"WEAK": "estimators.base:WEAK"},
    "models.fading.estimators.posterior": {
        **dict.fromkeys(["LEAST_GAIN_PER_EVENT", "LEAST_GAIN_PER_EDGE"], "_aliases:NO_GATE"),
        **{
            name: f"models.fading.estimators.alternation:{name}" for name in ("SCREEN_AFTER", "WITH_REVERSE", "LEARNED")
        },
    },
    "models.fading.fade": {"DELAYS": "settings:DELAYS"},
    "models.fading.likelihood": {"POPULARITY_ROUNDS": "FRAILTY_ROUNDS"},
    "models.fading.partial_likelihood": {
        "Race": "PartialLikelihood",
        "CASCADE_PRIOR": "models.fading.background.learning:CASCADE_PRIOR",
        "NO_EDGE_ROUNDS": "models.fading.background.alone:ROUNDS",
    },
    "models.fading.risk_sets": {"Waves": "RiskSets", "build_waves": "build_risk_sets"},
    "models.fading.screen": {"Scene": "CurrentFit"},
    "models.shared.coins": {"with_room": "runtime.buffers:with_room"},
    "problem.bit_rows": {"crowds": "spell_bits"},
    "report": {name: f"report.page:{name}" for name in ("NOTEBOOK_EDGES", "notebook_html", "write_report")},
    "report.content": {"WEIGHTS": "_aliases:WEIGHTS"},
    "solver": {"BACKENDS": "settings:BACKENDS"},
}


def __getattr__(name: str) -> Any:
    if name != "WEIGHTS":  # each model now says this itself
        raise AttributeError(name)
    return {name: model.weight_is for name, model in import_module("glcascade.models").MODELS.items()}


class _Moved(Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(PREFIX + MODULES[module.__name__.removeprefix(PREFIX)])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        path = self.name.removeprefix(PREFIX)

        def look_up(name: str) -> Any:
            if (place := NAMES[path].get(name)) is None:
                raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
            return pkgutil.resolve_name(PREFIX + (place if ":" in place else f"{path}:{place}"))

        module.__dict__["__getattr__"] = look_up
        super().exec_module(module)


class Finder(MetaPathFinder):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        name = fullname.removeprefix(PREFIX) if fullname.startswith(PREFIX) else None
        if name in MODULES:
            return ModuleSpec(fullname, _Moved())
        spec = PathFinder.find_spec(fullname, path) if name in NAMES else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _WithOldNames(fullname, spec.loader.path)
        return spec
