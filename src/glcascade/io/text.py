"""From a path to its bytes, and from bytes to text."""

import codecs
import gzip
import re
import sys
import zlib
from os import PathLike
from pathlib import Path

from glcascade import limits
from glcascade.errors import InputError

_CHUNK = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western European text has no long runs of accented letters, and no symbols inside its words.
_NOT_WESTERN = re.compile(r"[\x80-\uffff]{4}|[A-Za-z][¹³¼¾¥£¯¿][a-z]|\ufffd")
_CYRILLIC_WORD = re.compile(r"[А-ЯЁІЇЄ]?[а-яёіїє]*|[А-ЯЁІЇЄ]+")


def read_bytes(path: str | PathLike[str]) -> bytes:
    """The file's content, decompressed if it is gzip; `-` is standard input."""
    chunks, size, lines, open_line = [], 0, 0, 0
    try:
        with open(sys.stdin.fileno(), "rb", closefd=False) if path == "-" else Path(path).open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                size += len(chunk)
                limits.check(str(path), "bytes", size, limits.MAX_FILE_BYTES)
                if chunks[0].startswith((b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")):
                    raise InputError(f"{path}: only gzip is read directly; unpack this file first")
                if not chunks[0].startswith((b"PK\x03\x04", b"PAR1")):
                    first_break = re.search(rb"[\r\n]", chunk)
                    open_line += first_break.start() if first_break else len(chunk)
                    limits.check(f"{path}, line {lines + 1}", "bytes in a line", open_line, limits.MAX_LINE_BYTES)
                    if first_break:
                        open_line = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                    lines += chunk.count(b"\n")
                    limits.check(str(path), "lines", lines, limits.MAX_EVENTS)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data are damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    return b"".join(chunks)


def decode(data: bytes, where: str, encoding: str | None, notes: dict[str, int]) -> str:
    """Text with plain line ends. A guessed code page is noted, with the flag that overrides it."""
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1

        if encoding or _mostly_utf8(data):
            raise InputError(f"{where}, line {line}: not valid {encoding or 'UTF-8'}; set --encoding") from None
        encoding = _code_page(data, where)
        notes[f"bytes that are not UTF-8, read as {encoding} (see --encoding)"] = len(re.findall(rb"[\x80-\xff]", data))
        return decode(data, where, encoding, notes)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{where}, line {line}: a NUL byte; this is not text, xlsx or Parquet (save .xls as xlsx)")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = (data[0:400:2].count(0), data[1:400:2].count(0))  # UTF-16 with no mark: every other byte is zero
    if max(even, odd) > len(data[:400]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mostly_utf8(data: bytes) -> bool:
    """Whether most accents are valid UTF-8, as in a file that is damaged or mixes encodings."""
    accents = re.findall(r"[^\0-\x7f]", data[: 16 * _CHUNK].decode(errors="replace"))
    return 2 * accents.count("\ufffd") < len(accents)


def _code_page(data: bytes, where: str) -> str:
    """Names are too short for a general detector, which is trusted only if it also finds a language."""
    sample = b"\n".join(sorted(set(re.findall(rb"[A-Za-z\x80-\xff]+", data[: 16 * _CHUNK]))))
    if not _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        return "cp1252"
    words = re.findall(r"[A-Za-z]*[^\0-\x7f]+", sample.decode("cp1251", errors="replace"))
    if all(map(_CYRILLIC_WORD.fullmatch, words)):
        return "cp1251"
    if re.search(rb"[A-Za-z][\x80-\xff]{1,3}[a-z]", sample) and not re.search(rb"[\x80-\xff]{5}", sample):
        return "cp1250"
    from charset_normalizer import from_bytes

    if (best := from_bytes(data).best()) is None or not best.coherence:
        raise InputError(f"{where}: not UTF-8, and its encoding cannot be told; set --encoding")
    return best.encoding
