"""Time zones, rewritten as the numeric offsets that every parser reads alike."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from glcascade.errors import InputError

_OFFSETS = {
    "+0000": "UTC UT GMT Z WET",
    "+0100": "CET WEST",
    "+0200": "CEST EET SAST",
    "+0300": "EEST MSK",
    "+0800": "AWST HKT SGT",
    "+0900": "JST KST",
    "+1000": "AEST",
    "+1100": "AEDT",
    "+1200": "NZST",
    "+1300": "NZDT",
    "-0400": "EDT",
    "-0500": "EST CDT",
    "-0600": "MDT",
    "-0700": "MST PDT",
    "-0800": "PST AKDT",
    "-0900": "AKST",
    "-1000": "HST",
}
_BY_NAME = {name: offset for offset, names in _OFFSETS.items() for name in names.split()}
# These name several zones each, and are read only beside the zones that settle which.
_IN_COMPANY = {"CST": ("-0600", {"CDT", "EST", "EDT", "MST", "MDT", "PST", "PDT"}), "BST": ("+0100", {"GMT"})}
_NAME = r"(\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?) *([A-Z][A-Za-z_]+(?:/[\w+-]+)+|(?![AP]M\b)[A-Z]{2,5}\b)"
OFFSET = r".*:\d\d(?:\.\d+)?(?: ?[AaPp][Mm])? ?(?:Z|[+-]\d\d(?::?\d\d)?)(?: \d{4})?"


def with_offsets(text: pd.Series, place: Callable[[Any], str]) -> pd.Series:
    if not text.str.contains(r":\d\d.*[A-Z][A-Za-z]").any():
        return text
    # GMT+1 is an hour ahead, as people and JavaScript write it. POSIX, and so dateutil, read it as an hour behind.
    text = text.str.replace(r" *\([A-Za-z ]+\)$", "", regex=True).astype(object)
    text = text.str.replace(
        r"(?:GMT|UTC) ?([+-])(\d\d?):?(\d\d)?\b", lambda m: f"{m[1]}{m[2]:0>2}{m[3] or '00'}", regex=True
    )
    text = text.str.replace(r"([+-]\d\d:?\d\d) [A-Z]{2,5}$", r"\1", regex=True)  # an offset needs no name
    zone = text.str.extract(_NAME)[1]
    names = set(zone.dropna())
    for name in sorted(names):
        these, bare = zone == name, text[zone == name].str.replace(_NAME, r"\1", regex=True)
        offset, company = _IN_COMPANY.get(name, (None, set()))
        if offset := _BY_NAME.get(name, offset if company & names else None):
            text[these] = text[these].str.replace(_NAME, rf"\1 {offset}", regex=True)
        elif "/" in name:
            text[these] = _localised(bare, name, place)
        elif these.all():  # one zone throughout changes no delay
            text[these] = bare
        else:
            raise InputError(
                f"{place(these.idxmax())}: zone {name} is unknown or ambiguous; write it as an offset like +0530"
            )
    return text.astype("string[pyarrow]")


def _localised(text: pd.Series, zone: str, place: Callable[[Any], str]) -> pd.Series:
    try:
        local = pd.to_datetime(text, format="mixed", errors="coerce").dt.tz_localize(
            zone, ambiguous="NaT", nonexistent="NaT"
        )
    except (KeyError, ValueError, OSError):  # zones are files, and a region such as America/Argentina is a folder
        raise InputError(f"{place(text.index[0])}: {zone!r} is not a known time zone") from None
    if local.isna().any():
        row = local.isna().idxmax()
        raise InputError(f"{place(row)}: {text[row]!r} is not one moment in {zone}; write it with an offset like +0100")
    return local.map(pd.Timestamp.isoformat)
