"""Abduced values as a table, and as text."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from abl_eeg._utils.errors import listing
from abl_eeg.abduction.hidden.summary import part_rows
from abl_eeg.model.state import TrainingRecord

_SURE = 0.9
_MOST_DOUBTFUL = 5
_COLUMNS = [
    "part",
    "value",
    "confidence",
    "runners_up",
    "without_words",
    "reason",
    "name",
    "group",
    "run",
    "n_trials",
]


def abduced(record: TrainingRecord) -> pd.DataFrame:
    """Return a row for each part of the training trials, with those that a stream has let go."""
    abduction = record.revision.abduction
    present = part_rows(abduction, record.numbers) if abduction else []
    return as_table([*record.earlier_values, *present])


def as_table(rows: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Return the rows of `part_rows` with their runs numbered."""
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "ends_run"])
    ends_run = table.pop("ends_run").astype(int)
    runners_up = [dict(pairs) for pairs in table["runners_up"]]
    return table.assign(run=ends_run.cumsum() - ends_run, runners_up=runners_up)


def as_sheet(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its runners-up as text, for a CSV file."""
    runners_up = [
        ", ".join(f"{value} ({share:.0%})" for value, share in own.items())
        for own in table["runners_up"]
    ]
    return table.assign(runners_up=runners_up)


def as_text(table: pd.DataFrame, column: str = "value") -> str:
    """Join the values of each run, with spaces between the runs. Longer values get commas."""
    values = table[column].map(str)
    within, between = ("", " ") if (values.str.len() == 1).all() else (", ", "; ")
    return between.join(within.join(own) for _, own in values.groupby(table["run"]))


def abduced_sentences(table: pd.DataFrame) -> list[str]:
    """Return, for each name of hidden values, its text, how sure that is, and the doubtful ones."""
    lines = []
    for name, own in table.groupby("name", sort=False):
        mean = own["confidence"].mean()
        lines.append(f"Abduced for each {name}: {as_text(own)} (mean confidence {mean:.0%})")
        doubtful = own[own["confidence"] < _SURE].sort_values("confidence", kind="stable")
        if len(doubtful):
            each = (
                f"{r.value} in part {r.part} ({r.confidence:.0%})" for r in doubtful.itertuples()
            )
            lines.append(f"Least sure: {listing(each, _MOST_DOUBTFUL)}")
    return lines
