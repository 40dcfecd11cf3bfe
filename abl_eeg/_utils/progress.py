"""A progress bar that shows only once work has turned out to be long."""

from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")
QUIET_SECONDS = 2


def progress(items: Iterable[T], what: str, shown: bool, total: int | None = None) -> Iterable[T]:
    """Iterate, with a bar on standard error after the first seconds if `shown`."""
    return tqdm(items, what, total, leave=False, delay=QUIET_SECONDS) if shown else items
