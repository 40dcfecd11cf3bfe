"""A benchmark's table, and the summaries drawn from it. The subject is the unit of statistics."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from abl_eeg._utils.errors import unknown
from abl_eeg._utils.files import StrPath
from abl_eeg.data.labels import has_rare_class
from abl_eeg.evaluation.jobs import METRICS
from abl_eeg.evaluation.store import stored_rows

_CONDITION = ["dataset", "protocol", "adapt", "labels"]
_KEYS = ["dataset", "protocol", "subject", "fold", "method", "labels", "seed", "adapt"]
_COLUMNS = [*_KEYS, *METRICS, "seconds", "warnings", "error"]
_LIMITS = {"kappa": (-1, 1), "seconds": (0, np.inf)}


class Results:
    """What `benchmark` returns.

    Parameters
    ----------
    rows : DataFrame or iterable of dict
        Such as an earlier ``results.csv``, read with pandas.
    predictions : DataFrame, optional
        Such as an earlier ``predictions.csv``.

    Attributes
    ----------
    table : DataFrame
        A row per data set, subject, fold, method, label share, seed and setting of `adapt`, with
        `accuracy`, `kappa`, `precision`, `recall`, `f1`, `roc_auc`, `seconds`, `warnings`, `error`.
    predictions : DataFrame
        A row per test trial of each of those: its position among the subject's as `trial`, the
        `true` and the `predicted` class, and each class's probability as `p_<class>`.
    """

    def __init__(
        self,
        rows: pd.DataFrame | Iterable[dict[str, Any]],
        predictions: pd.DataFrame | None = None,
    ) -> None:
        given = pd.DataFrame(rows)
        self.predictions = _predictions(given) if predictions is None else predictions
        table = given.reindex(columns=_COLUMNS)
        for column in ("warnings", "error"):
            table[column] = table[column].astype(object).where(table[column].notna(), "")
        self.table = table

    @classmethod
    def load(cls, out: StrPath) -> "Results":
        """Read every job that was stored in a benchmark's folder, by this or an earlier version.

        Runs with other rules, settings or versions are all included, and summaries average them.
        """
        return cls(stored_rows(out))

    def __repr__(self) -> str:
        first, *others = self.metrics
        table = self.summary(first)
        for metric in others:
            table[metric] = self.summary(metric)["mean"]
        return table.to_string(index=False, float_format="{:.3f}".format)

    @property
    def metrics(self) -> list[str]:
        """The metrics to show: "accuracy", and "roc_auc" too where a subject has a rare class.

        A class is rare if it has under half the test trials of another. Always naming the common
        class is then accurate, and useless.
        """
        subjects = self.predictions.groupby(["dataset", "subject"])["true"]
        if any(has_rare_class(truth) for _, truth in subjects):
            return ["accuracy", "roc_auc"]
        return ["accuracy"]

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of jobs that failed. They count in no summary."""
        return self.table[self.table["error"] != ""]

    def _by_subject(self, metric: str) -> pd.DataFrame:
        if metric not in [*METRICS, "seconds"]:
            raise ValueError(unknown("metric", metric, [*METRICS, "seconds"]))
        groups = self.table[self.table["error"] == ""].groupby(
            [*_CONDITION, "method", "subject"], sort=False
        )
        return groups[list(dict.fromkeys([metric, "seconds"]))].mean().reset_index()

    def summary(self, metric: str = "accuracy") -> pd.DataFrame:
        """Return each method's `mean` over subjects, with a 95% t interval from `low` to `high`.

        The interval is cut to the values that the metric can take.
        """
        groups = self._by_subject(metric).groupby([*_CONDITION, "method"])
        table = groups.agg(
            subjects=(metric, "count"),
            mean=(metric, "mean"),
            sem=(metric, "sem"),
            seconds=("seconds", "mean"),
        )
        margin = table.pop("sem") * stats.t.ppf(0.975, table["subjects"] - 1)
        limits = _LIMITS.get(metric, (0, 1))
        table.insert(2, "low", (table["mean"] - margin).clip(*limits))
        table.insert(3, "high", (table["mean"] + margin).clip(*limits))
        return table.reset_index()

    def paired_tests(self, method: str | None = None, metric: str = "accuracy") -> pd.DataFrame:
        """Compare one method, by default the first, with each other one at the same label share.

        `difference` is the mean over shared subjects, `p` is from Wilcoxon's signed-rank test, and
        `p_holm` is corrected for the comparisons within one condition.
        """
        methods = list(self.table["method"].dropna().unique())
        if method is not None and method not in methods:
            raise ValueError(unknown("method", method, methods))
        ours = method or next(iter(methods), None)
        rows = []
        for condition, own in self._by_subject(metric).groupby(_CONDITION):
            wide = own.pivot(index="subject", columns="method", values=metric)
            gaps = {
                other: (wide[ours] - wide[other]).dropna()
                for other in wide
                if ours in wide and other != ours
            }
            p = np.array(
                [stats.wilcoxon(gap).pvalue if gap.any() else 1.0 for gap in gaps.values()]
            )
            order = np.argsort(p)
            holm = np.empty(len(p))
            holm[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
            for (other, gap), *values in zip(gaps.items(), p, holm, strict=True):
                rows.append((*condition, ours, other, len(gap), gap.mean(), *values))
        columns = [*_CONDITION, "method", "other", "subjects", "difference", "p", "p_holm"]
        return pd.DataFrame(rows, columns=columns)

    def learning_curve(self, metric: str = "accuracy") -> pd.DataFrame:
        """Return mean scores with a row per method and a column per label share."""
        index = ["dataset", "protocol", "adapt", "method"]
        return self.summary(metric).pivot(index=index, columns="labels", values="mean")

    def per_subject(self, metric: str = "accuracy") -> pd.DataFrame:
        """Return a row per label share and method, and a column per subject, then their mean."""
        scores = self._by_subject(metric)
        table = scores.pivot(index=[*_CONDITION, "method"], columns="subject", values=metric)
        table = table[list(scores["subject"].unique())]
        return table.assign(mean=table.mean(axis=1))

    def confusion(self) -> pd.DataFrame:
        """Count test trials over all subjects, folds and seeds.

        Returns
        -------
        DataFrame
            A row per condition, method and `true` class, and a column per predicted class.
        """
        table = self.predictions
        if table.empty:
            raise ValueError(
                "these results hold no predictions. Pass predictions.csv to Results as well; "
                "version 0.1 kept none, so run such a benchmark again."
            )
        counts = pd.crosstab(
            [table[key] for key in (*_CONDITION, "method", "true")], table["predicted"]
        )
        classes = sorted({*table["true"], *table["predicted"]})
        return counts.reindex(columns=classes, fill_value=0)


def _predictions(rows: pd.DataFrame) -> pd.DataFrame:
    """Spread what each job kept of its test trials into a row for each."""
    trials = []
    for row in rows.to_dict("records"):
        kept = row.get("predictions")
        if isinstance(kept, dict):
            classes = kept["classes"]
            about = {key: row[key] for key in _KEYS}
            for trial, true, probabilities in zip(
                kept["trials"], kept["truth"], kept["probabilities"], strict=True
            ):
                outcome = {"true": classes[true], "predicted": classes[np.argmax(probabilities)]}
                shares = {f"p_{name}": p for name, p in zip(classes, probabilities, strict=True)}
                trials.append(about | {"trial": trial} | outcome | shares)
    return pd.DataFrame(trials, columns=None if trials else [*_KEYS, "trial", "true", "predicted"])
