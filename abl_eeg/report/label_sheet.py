"""The label sheet that the report's page lets a user fill in and download."""

import csv
import hashlib
import io
from itertools import compress
from typing import Any

import pandas as pd

from abl_eeg.data.labels import EITHER, NO_LABEL
from abl_eeg.inspection import tables
from abl_eeg.io.delimited_text import csv_text
from abl_eeg.model.state import Model, TrainingRecord


def label_sheet(model: Model, record: TrainingRecord) -> dict[str, Any]:
    """Return what the page needs of the sheet.

    Returns
    -------
    dict
        `header` and `rows`, whose last cell is the given label; the `choices` for that cell, each
        with its text; each trial's `revised` label as such a cell; and a `key` that tells this
        fit's stored edits from another's.
    """
    revision = record.revision
    table = tables.revisions(model, record)
    classes = model.classes
    names = [*classes.names, ""]  # NO_LABEL indexes the last
    given = [names[code] for code in revision.given]
    for trial, ruled_out in enumerate(
        () if revision.evidence.ruled_out is None else revision.evidence.ruled_out
    ):
        if ruled_out.any() and revision.given[trial] == NO_LABEL:
            given[trial] = EITHER.join(compress(names, ~ruled_out))
    # Under this heading, numbers count the kept trials from 0, as the decoder does.
    sheet = {"trial": table.get("number", table["trial"]), **record.origins, "revised_label": given}
    header, *rows = _cells(pd.DataFrame(sheet))
    cells, _ = _cells(pd.DataFrame([names], columns=names))
    return {
        "header": header,
        "rows": rows,
        "choices": {"": ""} | dict(zip(cells, map(str, classes.values), strict=False)),
        "revised": [cells[code] for code in revision.decisions()],
        "key": hashlib.sha256(
            repr((names, rows)).encode() + revision.costs().tobytes()
        ).hexdigest(),
    }


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the header and the rows as every CSV file of the package spells them."""
    return list(csv.reader(io.StringIO(csv_text(table))))
