"""The options of an inference, checked in one place."""

from dataclasses import dataclass, fields
from typing import Any, Self

from glcascade.errors import InputError, as_switch, check_choice, check_count, check_number
from glcascade.runtime.cgroups import available_cores

REFINEMENTS = ("adaptive", "refit")
BACKENDS = ("fast", "cvxpy")
DELAYS = ("learned", "exponential", "rayleigh", "power-law", "log-normal", "none")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Keyword arguments of `infer`. None means: decide from the data."""

    lam: float | None = None  # the l1 penalty, the same for every node
    constant: float | None = None  # or C, for lam = C sqrt(log m / (alpha n_j))
    refine: str | None = None  # a second stage for sparse-mle: adaptive or refit
    threshold: float | None = None  # edges are theta > threshold
    fdr: float | None = None  # posterior: bound the expected share of false edges, not maximise F1
    reciprocity: bool = True  # posterior: learn how much i -> j says about j -> i
    degrees: bool = True  # posterior: learn each node's in- and out-degree
    clustering: bool | None = None  # posterior: learn what common neighbours say; by default on, except under fading
    delay: str | None = None  # fading: learned, or exponential, rayleigh, power-law, log-normal, none
    max_delay: float | None = None  # hawkes: the longest time that an edge may take
    ties: bool = True  # fading: events at the same time can cause each other
    popularity: bool = True  # fading: learn how much of each cascade comes from outside
    audiences: int | None = None  # fading: how many groups of like nodes the background may have; 1 for none
    early_birds: bool | None = None  # fading: whether the background lets nodes differ in how early they come
    background: bool | None = None  # fit a rate of infection from outside the network
    candidates: Any = None  # the only edges allowed: pairs, a DataFrame, a networkx graph or a file
    forbid: Any = None  # pairs that cannot be edges, in the same forms
    known: Any = None  # posterior: ties that make an edge likelier, in the same forms; by how much is learned
    undirected: bool = False  # posterior: an edge acts both ways, and is listed once
    eps: float | None = None  # the length of a time step; 0 for exact times
    window: float | None = None  # how long each cascade was observed, from its first event
    t: float | None = None  # logistic: the threshold, if known
    sum_to_one: bool = False  # voter: make each node's incoming weights sum to one
    backend: str = "fast"
    tolerance: float = 1e-7  # on the fast solver's optimality residual
    intervals: bool = False  # sparse-mle, mle: add debiased weights and their 90% intervals
    threads: int | None = None  # all cores by default; results do not depend on it
    workers: Any = None  # fading, hawkes: fit on Dask workers: how many to start, a scheduler's address, or a client
    seed: int = 0
    check: bool = False  # run the held-out fit at once, and not on first use
    progress: bool = False

    @classmethod
    def of(cls, **options: Any) -> Self:
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"{unknown[0]} is not an option; the options are {', '.join(known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.type in (bool, bool | None):
                value = getattr(self, field.name)
                switch = field.default if value is None else as_switch(field.name, value)
                object.__setattr__(self, field.name, switch)
        for name in ("lam", "constant", "threshold", "eps"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0)
        if self.lam is not None and self.constant is not None:
            raise InputError("lam and constant both set the penalty; give one")
        if self.undirected and not self.reciprocity:
            raise InputError("undirected ties a pair's two directions, so reciprocity cannot be off")
        for name in ("window", "max_delay"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, above=True)
        if self.fdr is not None:
            check_number("fdr", self.fdr, 0, 1, above=True)
        if self.t is not None:
            check_number("t", self.t)
        if self.refine is not None:
            check_choice("refine", self.refine, REFINEMENTS)
        if self.delay is not None:
            check_choice("delay", self.delay, DELAYS)
        for name in ("threads", "audiences"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))
        if not (self.workers is None or self.has_cluster):
            check_count("workers", self.workers)
        check_number("tolerance", self.tolerance, 0, above=True)
        check_count("seed", self.seed, 0)
        check_choice("backend", self.backend, BACKENDS)

    @property
    def penalty_given(self) -> bool:
        return self.lam is not None or self.constant is not None

    @property
    def has_cluster(self) -> bool:
        """Whether the workers are the user's own, and so may have other memory than this machine's."""
        return isinstance(self.workers, str) or hasattr(self.workers, "submit")

    @property
    def n_threads(self) -> int:
        return self.threads or available_cores()

    def changed(self, *names: str) -> list[str]:
        """Those of the named options that are not at their default."""
        values = ((name, getattr(self, name), getattr(Settings, name)) for name in names)
        return [name for name, value, usual in values if (value is not None if usual is None else value != usual)]
