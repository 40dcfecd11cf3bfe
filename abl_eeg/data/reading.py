"""A note of how trials were read. It travels in `info["description"]`, so it survives slicing."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

STREAM = "stream"
"""The format of what comes from an amplifier."""

_PREFIX = "read by abl_eeg: "


@dataclass(frozen=True)
class Reading:
    """How some recordings were read, in plain JSON values and without the user's folders.

    Attributes
    ----------
    options : dict
        The arguments of `load_epochs` that shaped the trials.
    formats : list of str
        Of the recordings, by suffix.
    channels : list of list of str
        The names that the recordings gave their channels, each set once.
    rates : list of float
        The recordings' rates in Hz, before any resampling.
    conventions : dict of str to str
        The classes that a known convention gave the markers, whether or not it was followed.
    inputs : list of dict
        Each file's `role` and `name`, and its `sha256` if that is known.
    command : str
        The command that read them to make a model, if one did.
    """

    options: dict[str, Any] = field(default_factory=dict)
    formats: list[str] = field(default_factory=list)
    channels: list[list[str]] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    conventions: dict[str, str] = field(default_factory=dict)
    inputs: list[dict[str, str]] = field(default_factory=list)
    command: str = ""

    @classmethod
    def noted_in(cls, description: str | None) -> "Reading":
        """Return the note in a description; an empty one if other words stand there."""
        _, found, note = (description or "").partition(_PREFIX)
        try:
            return cls.of(json.JSONDecoder().raw_decode(note)[0]) if found else cls()
        except ValueError:
            return cls()

    @classmethod
    def of(cls, stored: Any) -> "Reading":
        """Build from stored values, of which those of a wrong type are left out."""
        stored = stored if isinstance(stored, dict) else {}
        kinds = {name: type(empty) for name, empty in vars(cls()).items()}
        return cls(**{key: v for key, v in stored.items() if type(v) is kinds.get(key)})

    def as_description(self) -> str:
        """Return the text for `info["description"]`."""
        return _PREFIX + json.dumps(asdict(self))

    def with_options(self, **options: Any) -> "Reading":
        """Return a note that has these options too."""
        return replace(self, options=self.options | options)

    def followed_by(self, later: "Reading") -> "Reading":
        """Return the note of both sets of trials. Where they differ, the later one counts."""
        options = self.options | later.options
        # A list of names holds only for the channels that it was given for.
        channels = _each_once([*self.channels, *later.channels])
        if self.options.get("ch_names") != later.options.get("ch_names"):
            channels = later.channels if "ch_names" in later.options else self.channels
        return Reading(
            options,
            _each_once([*self.formats, *later.formats]),
            channels,
            _each_once([*self.rates, *later.rates]),
            self.conventions | later.conventions,
            _each_once([*self.inputs, *later.inputs]),
            later.command or self.command,
        )


def joint_description(descriptions: Iterable[str]) -> str:
    """Return the description of several sets of trials as one."""
    texts = list(dict.fromkeys(descriptions))
    joint = Reading()
    for text in texts:
        joint = joint.followed_by(Reading.noted_in(text))
    return texts[0] if joint == Reading() else joint.as_description()


def _each_once(items: list[Any]) -> list[Any]:
    return list({repr(item): item for item in items}.values())
