"""The interface of everything that rules measure in a trial."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

Input = TypeVar("Input")


class Quantity(NamedTuple):
    """A measure with its arguments, as it is or as a Z score within the session."""

    measure: str
    arguments: tuple[str, ...]
    standardised: bool = False

    def __str__(self) -> str:
        call = f"{self.measure}({', '.join(self.arguments)})"
        return f"z_score({call})" if self.standardised else call

    @property
    def key(self) -> str:
        """What Prolog looks it up by."""
        key = "/".join([self.measure, *self.arguments])
        return f"z_score/{key}" if self.standardised else key


class Measure(ABC, Generic[Input]):
    """One way for a rule to read a number from a trial. `measures.MEASURES` lists them all."""

    signature: ClassVar[tuple[str, ...]]
    """The kind of each argument between the trial and the value."""

    @abstractmethod
    def measure(self, trials: Input, quantities: list[Quantity]) -> np.ndarray:
        """Measure each trial alone, giving shape (trials, quantities); NaN where it cannot be."""

    @abstractmethod
    def halves(self, trials: Input, quantities: list[Quantity]) -> np.ndarray:
        """Measure independent halves of each trial: shape (splits, 2, trials, quantities)."""

    @abstractmethod
    def typical(self, measured: np.ndarray) -> np.ndarray:
        """Return a session's statistics, shape (3, quantities).

        The rows are the mean, and the centre and the spread that turn `scaled` into Z scores.
        """

    def scaled(self, measured: np.ndarray) -> np.ndarray:
        """Return measurements on the scale of their Z scores."""
        return measured

    def parts(self, quantity: Quantity) -> tuple[Quantity, Quantity]:
        """Return what is measured for a quantity, and for its baseline. Most have no other one."""
        own = quantity._replace(standardised=False)
        return own, own

    def unstandardised(self, measured: np.ndarray, baseline: np.ndarray) -> np.ndarray:
        """Return what a rule reads without `z_score`, given the session's mean baselines."""
        return measured
