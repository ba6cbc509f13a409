"""What a column holds, as far as its cells tell."""

import pandas as pd

from glcascade.io.counts import NUMBER
from glcascade.io.table import Table, as_text, fits
from glcascade.io.times import MISSING, are_dates, ascii_digits

MOSTLY = 0.5
MOST_STATES = 3  # a column with no more values than this may hold states, such as susceptible, infected and recovered
SAMPLE = 1000  # cells


def filled_cells(table: Table, k: int) -> pd.Series:
    """The column's first cells that are not empty."""
    text = as_text(table.cells[k].dropna()[:SAMPLE])
    text = text if (text != "").any() else table.text(k)
    return ascii_digits(text[~text.str.lower().isin(MISSING)][:SAMPLE])


def holds_numbers(table: Table, k: int) -> bool:
    sample = filled_cells(table, k)
    if sample.empty or fits(sample, NUMBER).mean() <= MOSTLY:
        return False
    return not (sample[:20].str.count(r"\.") == 2).any() or not holds_dates(table, k)  # as in 31.01.2024


def holds_dates(table: Table, k: int) -> bool:
    sample = filled_cells(table, k)[:20]
    return len(sample) > 0 and bool(are_dates(sample).mean() > MOSTLY)


def has_many_values(table: Table, columns: list[int]) -> bool:
    """Whether these columns hold too many different numbers to be states."""
    values: set[float] = set()
    for k in columns:
        cells = [str(cell).replace(",", ".") for cell in table.key(k).unique()[:SAMPLE]]
        values |= {number for number in pd.to_numeric(cells, errors="coerce").tolist() if pd.notna(number)}
        if len(values) > MOST_STATES:
            return True
    return False
