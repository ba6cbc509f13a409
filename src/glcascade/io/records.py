"""JSON as a table: a record on each line, or an array of records."""

import json
import re
from typing import Any

import pandas as pd

from glcascade.errors import InputError
from glcascade.runtime import limits

# A quoted key, or an array of records, of arrays or of text. A table may well begin with {1234-ab} or [[Page]].
OPENING = r"""\s*(?:(?://|#).*\n\s*)*(?:\{\s*["']|\[\s*(?:[{"]|\[\s*["\d-]|\]\s*$))"""
_BETWEEN = re.compile(r"(?:\s|(?://|#).*)*")  # blanks and lines of comment
_WHOLE = re.compile(r"(-?\d+)\.0+")


def looks_like(text: str) -> bool:
    return re.match(OPENING, text) is not None


def read_records(text: str, where: str) -> list[Any]:
    """Each record as a dict of text, with nested keys joined by dots; or each as a list of text, if they are arrays."""
    records = _unwrapped(_documents(text, where), where)
    limits.check(where, "records", len(records), limits.MAX_EVENTS)
    if all(isinstance(record, list) for record in records):
        return [list(map(_text, record)) for record in records]
    if not any(isinstance(record, dict | list) for record in records):
        return [[_text(record)] for record in records]
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"{where}, record {number}: expected names and values in braces, like the other records")
    return [_flattened(record) for record in records]


def as_frame(records: list[dict[str, str]], where: str) -> pd.DataFrame:
    n_keys = len({key for record in records for key in record})
    limits.check(where, "columns", n_keys, limits.MAX_COLUMNS)
    limits.check(where, "cells", n_keys * len(records), 10 * limits.MAX_EVENTS)
    return pd.DataFrame(records, dtype=object)


def _documents(text: str, where: str) -> list[Any]:
    # Numbers stay text, so that long ids keep their digits.
    decoder = json.JSONDecoder(parse_int=str, parse_float=_without_zero_fraction, parse_constant=str, strict=False)
    documents, at = [], _next_document(text, 0)
    while at < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(f"{where}, line {error.lineno}: not valid JSON ({error.msg})") from None
        except RecursionError:
            raise InputError(f"{where}: this JSON is nested too deeply to be a table") from None
        documents.append(document)
        at = _next_document(text, at)
    return documents


def _next_document(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return at if between is None else between.end()


def _without_zero_fraction(number: str) -> str:
    """pandas writes the id 12 as 12.0 where another id is missing."""
    whole = _WHOLE.fullmatch(number)
    return number if whole is None else whole[1]


def _unwrapped(documents: list[Any], where: str) -> list[Any]:
    """The records, from around which a single array or a single object like {"events": [...]} is removed."""
    if len(documents) > 1:
        return documents
    [document] = documents
    if isinstance(document, list):
        return document
    arrays = [value for value in document.values() if isinstance(value, list) and value and isinstance(value[0], dict)]
    if len(arrays) == 1:
        return arrays[0]
    if arrays or all(isinstance(value, dict | list) for value in document.values()):
        raise InputError(
            f"{where}: this JSON is not one array of records, nor a record on each line; "
            "pandas writes those with orient='records'"
        )
    return [document]


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = _text(value)
    return flat


def _text(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
