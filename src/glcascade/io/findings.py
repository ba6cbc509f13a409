"""What a reader met on its way, for the summary and for later files."""

from dataclasses import dataclass, field
from typing import Any

# Nearly every file has these, so they are no sign of a misreading.
TIES, LONE_SOURCES = "tied times", "one-node cascades, kept as failures to spread"


@dataclass
class Findings:
    notes: dict[str, int] = field(default_factory=dict)  # what was met, and how often
    columns: dict[str, str] = field(default_factory=dict)  # role -> the column that was read as it
    warnings: list[str] = field(default_factory=list)  # what may have been misread, with the way to settle it
    settled: dict[str, Any] = field(default_factory=dict)  # fields of `Reading`, as they were worked out
    calendar: Any = None  # the `Calendar` of a column of dates; importing it would slow --help

    @property
    def counts(self) -> dict[str, int]:
        return {what: count for what, count in self.notes.items() if count}
