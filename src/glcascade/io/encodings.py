"""From bytes to text."""

import codecs
import re

from glcascade.errors import InputError
from glcascade.io.findings import Findings
from glcascade.reading import Reading

_SAMPLE = 16 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_CLEAR_LEAD = 0.05  # in charset-normalizer's coherence, which is how well the letters fit some language
# Western European text has no long runs of accented letters, and no symbols inside its words.
_NOT_WESTERN = re.compile(r"[\x80-\uffff]{4}|[A-Za-z][¹³¼¾¥£¯¿][a-z]|\ufffd")
_CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄ]?[а-яёіїє]*|[А-ЯЁІЇЄ]+")


def decode(data: bytes, where: str, encoding: str | None, found: Findings, earlier: Reading | None = None) -> str:
    """Text with plain line ends. A guessed code page is noted, with the flag that overrides it."""
    if encoding is not None:
        found.settled |= {"encoding": encoding, "valid_utf8": not data.isascii() and _decodes(data, "utf-8")}
    encoding = encoding or _marked_encoding(data) or _as_before(data, earlier)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{where}: {encoding!r} is not a known encoding; set --encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding or _mostly_utf8(data):
            raise InputError(f"{where}, line {line}: not valid {encoding or 'UTF-8'}; set --encoding") from None
        encoding = _code_page(data[:_SAMPLE], where, found)
        found.notes[f"bytes that are not UTF-8, read as {encoding} (see --encoding)"] = len(
            re.findall(rb"[\x80-\xff]", data)
        )
        return decode(data, where, encoding, found)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{where}, line {line}: a NUL byte; this is not text, xlsx or Parquet (save .xls as xlsx)")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _as_before(data: bytes, earlier: Reading | None) -> str | None:
    """The earlier file's encoding, unless this one is UTF-8 and that one was not."""
    if earlier is None or earlier.encoding is None or (_decodes(data, "utf-8") and not earlier.valid_utf8):
        return None
    return earlier.encoding if _decodes(data, earlier.encoding) else None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", data):
        return declared[1].decode()
    even, odd = (data[0:400:2].count(0), data[1:400:2].count(0))  # UTF-16 with no mark: every other byte is zero
    if max(even, odd) > len(data[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """Whether most accents are valid UTF-8, as in a file that is damaged or mixes encodings."""
    accents = re.findall(r"[^\0-\x7f]", data[:_SAMPLE].decode(errors="replace"))
    return 2 * accents.count("\ufffd") < len(accents)


def _code_page(data: bytes, where: str, found: Findings) -> str:
    """charset-normalizer's answer where it has one. A few names often leave it tied, and then their shapes decide."""
    from charset_normalizer import from_bytes

    words = sorted(set(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", data)))
    sample = b"\n".join(words)
    western = not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace"))
    if not western and all(map(_CYRILLIC_WORD.fullmatch, re.findall(r"\w+", sample.decode("cp1251", "replace")))):
        return "cp1251"
    if western or (re.search(rb"[A-Za-z][\x80-\xff]{1,3}[a-z]", sample) and not re.search(rb"[\x80-\xff]{5}", sample)):
        fits = {page: from_bytes(data, cp_isolation=[page]).best() for page in _LATIN_PAGES[not western :]}
        merit = {page: match.coherence - match.chaos if match else -1.0 for page, match in fits.items()}
        page = next(page for page in merit if merit[page] > max(merit.values()) - _CLEAR_LEAD)
        rival = "cp1250" if page == "cp1252" else "cp1252"
        differing = (word for word in words if word.decode(page, "replace") != word.decode(rival, "replace"))
        if word := next(differing, None):
            one, other = (word.decode(name, "replace") for name in (page, rival))
            found.warnings.append(f"the encoding was guessed: {one!r} would be {other!r} with --encoding {rival}.")
        return page
    if (best := from_bytes(data).best()) is None or not best.coherence:
        raise InputError(f"{where}: not UTF-8, and its encoding cannot be told; set --encoding")
    return best.encoding
