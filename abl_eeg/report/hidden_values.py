"""What the report shows of hidden values: their text in each round, and each part's grid."""

import math
from itertools import chain, permutations
from typing import Any

import numpy as np

from abl_eeg.abduction.hidden.summary import part_rows
from abl_eeg.inspection.abduced import as_table, as_text
from abl_eeg.model.state import TrainingRecord
from abl_eeg.rules.hidden_values import Implications


def hidden_values(record: TrainingRecord) -> dict[str, Any] | None:
    """Return what the page needs, or None without hidden values.

    `stages` has each part's value by the stage's name. `grids` has each name's values in rows, as
    positions. `earlier` is the text that a stream has let go.
    """
    abduction = record.revision.abduction
    if abduction is None:
        return None
    found = abduction.implications
    rows = part_rows(abduction, record.numbers)
    stages = {
        f"round {number}" if number else "the rules alone": chosen
        for number, chosen in enumerate(abduction.by_round[:-1])
    }
    stages["in the end"] = abduction.probabilities.argmax(axis=1)
    if not np.array_equal(abduction.probabilities, abduction.without_words):
        stages["by that network, without the words"] = abduction.without_words.argmax(axis=1)
    return {
        "values": {name: list(map(str, values)) for name, values in found.values.items()},
        "grids": {name: _grid(found, name) for name in found.values},
        "parts": [
            {key: row[key] for key in ("name", "reason", "ends_run", "confidence")} for row in rows
        ],
        "probabilities": abduction.probabilities.round(3).tolist(),
        "stages": [[stage, chosen.tolist()] for stage, chosen in stages.items()],
        "earlier": as_text(as_table(record.earlier_values)),
    }


def _grid(found: Implications, name: str) -> list[list[int]]:
    """Lay the values out in the rows and columns that trials single out, or else in a square."""
    values = list(map(str, found.values[name]))
    count = len(values)
    parts = [number for number, part in enumerate(found.parts) if part.name == name]
    implied = found.implied[np.isin(found.part_of, parts), :count]
    kinds, counts = np.unique(implied, return_counts=True)
    rarest = implied == kinds[counts.argmin()] if len(kinds) else implied
    lines = sorted(
        {frozenset(np.flatnonzero(mask).tolist()) for mask in rarest if mask.any()}, key=min
    )
    through_first = [line for line in lines if 0 in line]
    families = [[first, *(line for line in lines if not line & first)] for first in through_first]

    def crossed(rows: list[frozenset[int]], columns: list[frozenset[int]]) -> list[list[int]]:
        return [[place for column in columns for place in sorted(row & column)] for row in rows]

    def disorder(grid: list[list[int]]) -> int:
        texts = [values[position] for row in grid for position in row]
        return sum(map(str.__gt__, texts, texts[1:]))

    grids = [crossed(rows, columns) for rows, columns in permutations(families[:2], 2)]
    whole = [grid for grid in grids if sorted(chain(*grid)) == list(range(count))]
    if whole:
        return min(whole, key=lambda grid: (disorder(grid), grid))
    width = math.ceil(math.sqrt(count))
    return [list(range(first, min(first + width, count))) for first in range(0, count, width)]
