"""Which column is which, from their names or from the user's flags."""

import re
from collections.abc import Mapping

from glcascade.errors import InputError
from glcascade.io.table import HeaderTest, Table

USUAL_NAMES = {
    "cascade": "cascade contagion diffusion meme item topic policy hashtag tag url story article outbreak "
    "episode trace rumor rumour innovation product campaign run trial",
    "node": "node vertex user username actor agent person individual member account author site website "
    "host country region city state",
    "time": "time t timestamp datetime date step timestep year day week month quarter round when created onset",
    "state": "state color colour opinion value",
    "infected": "infected adopted adopt adoption event status outcome active activated observed failure informed",
    "censored": "censored censor censoring cens",
    "end": "end tend endtime timeend enddate dateend endyear tmax maxtime horizon followup followupend endoffollowup "
    "until observeduntil observationend endofobservation censortime censoringtime studyend",
    "source": "source src from parent tail sender cause upstream origin influencer infector",
    "target": "target dst dest destination to child head receiver recipient effect downstream follower infectee",
    "weight": "weight rate",
    # These two only help to guess the cascade, where no column is named like one: see grouping.py.
    "stream": "stream device session machine sensor server channel room thread conversation recording subject patient",
    "remark": "note notes comment comments remark remarks value amount price score rating count size duration length "
    "weight level severity priority status amplitude magnitude age sex gender",
}
_FILLERS = {"id", "ids", "name", "no", "nr", "num", "number", "key", "label", "at", "on", "is", "was", "has", "flag"}
GIVEN_TIME, CALENDAR_TIME = "given_time", "calendar_time"  # the columns that answers add to a table of events

Given = Mapping[str, str | None]


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def match(name: str, role: str) -> int:
    """3 for the role's own name, 2 for a usual name, 1 for a name with a usual word in it, else 0."""
    parts = [re.sub(r"(?<=...)(id|name)$", "", word) for word in words(name) if word not in _FILLERS]
    usual = USUAL_NAMES[role].split()
    if "".join(parts) in usual or "".join(words(name)) in usual:
        return 3 if "".join(parts) == role else 2
    return int(any(part in usual for part in parts) and not any(part.isdigit() for part in parts))


def header_test(given: Given) -> HeaderTest:
    """A row is a header if it has columns for two different roles."""

    def is_header(row: list[str]) -> bool:
        cells = {
            next((k for k, cell in enumerate(row[:50]) if _names_role(cell, role, name)), None)
            for role, name in given.items()
        }
        return len(cells - {None}) >= 2

    return is_header


def _names_role(cell: str, role: str, name: str | None) -> bool:
    return words(cell) == words(name) if name else match(cell, role) >= 2


def find_columns(table: Table, given: Given, ignored: tuple[str, ...] = ()) -> dict[str, int]:
    """The position of each role that can be told. Two candidates for a role is an error."""
    found = {role: named(table, role, name) for role, name in given.items() if name is not None}
    if len(set(found.values())) < len(found):
        raise InputError(f"{table.where}: {' and '.join(f'--{role}' for role in found)} must name different columns")
    for level in (3, 2, 1):
        for role in [role for role in given if role not in found]:
            # A column called `time` beside one called `date` may hold only the time of day.
            least = 2 if role == "time" and level == 3 else level
            free = [k for k, name in enumerate(table.names) if k not in found.values() and name not in ignored]
            fitting = [k for k in free if match(table.names[k], role) >= least]
            if role == "time":  # nor is the end of observation a rival
                fitting = [k for k in fitting if match(table.names[k], "end") < 2] or fitting
            if role == "node" and len(fitting) > 1:  # `state` is a node only if nothing else is
                fitting = [k for k in fitting if words(table.names[k]) != ["state"]] or fitting
            if len(fitting) > 1:
                choices = " or ".join(repr(table.names[k]) for k in fitting[:5])
                raise InputError(f"{table.where}: the {role} column could be {choices}; name it with --{role}")
            if fitting:
                found[role] = fitting[0]
    return found


def named(table: Table, role: str, name: str) -> int:
    for same in (lambda other: other == name, lambda other: words(other) == words(name)):
        fitting = [k for k, other in enumerate(table.names) if same(other)]
        if len(fitting) > 1:
            raise InputError(f"{table.where}: --{role} {name!r} fits more than one column")
        if fitting:
            return fitting[0]
    raise InputError(f"{table.where}: --{role} {name!r} is not a column; {describe(table)}")


def describe(table: Table) -> str:
    return (
        "the columns are " + ", ".join(repr(name[:40]) for name in table.names[:12]) + ", ..." * (len(table.names) > 12)
    )
