"""Sizes past which input is refused at once, before it can exhaust the machine."""

from glcascade.errors import InputError

MAX_NODES = 5_000_000
MAX_EVENTS = 50_000_000  # also the rows of a table, and the cells of a wide one
ROOM_ON_WORKERS = 8  # times those two. With more, the positions of pairs could outgrow 32 bits
MAX_COLUMNS = 100_000
MAX_LINE_BYTES = 8 * 2**20
MAX_FILE_BYTES = 2 * 2**30  # after decompression
MAX_LINKS = 20_000_000_000
MAX_CAUSES = 10_000  # per infection, where every earlier node is one: the cost grows as the square of a cascade's size


def check(where: str, what: str, count: int, limit: int, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"{where}: more than the limit of {limit:,} {what}" + (f"; {advice}" if advice else ""))
