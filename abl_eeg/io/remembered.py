"""Noting how recordings are read, and reading later ones alike as far as that fits them."""

import codecs
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg._utils.errors import DataWarning, collected_warnings, listing, warn
from abl_eeg._utils.inputs import checksum, may_make_a_model, present_command, short_names
from abl_eeg._utils.options import if_option, option, option_name
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.data.reading import STREAM, Reading
from abl_eeg.io.markers import conventional_mapping, marker_key, markers_matched_by_tag
from abl_eeg.io.readers import read_recording
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.io.readers.bids import sidecar_name
from abl_eeg.io.readers.naming import ChannelNames, RememberedNames

AnyRecording = Recording | CutRecording

# Rates that differ by less are one amplifier's, as its time stamps show it.
_SAME_RATE = 0.01
# The files that hold the samples or the markers of a recording that is named by its header.
_COMPANIONS = {
    ".vhdr": (".eeg", ".dat", ".vmrk"),
    ".set": (".fdt",),
    ".easy": (".info",),
    ".lay": (".dat",),
}


def reading_of(like: Any) -> Reading:
    """Return the note that the argument `like` stands for."""
    if like is None or isinstance(like, Reading):
        return like or Reading()
    if not hasattr(like, "reading_"):
        raise ValueError("like must be a fitted AbductiveDecoder. Fit it, or load one.")
    return like.reading_


def note_of(
    recordings: Sequence[AnyRecording],
    files: Sequence[Path],
    labels: Any,
    options: ReadOptions,
    earlier: Reading,
    **others: Any,
) -> Reading:
    """Note how recordings were read, with `others` of the arguments of `load_epochs`."""
    names = ("ch_names", "sfreq", "axes", "variable", "encoding", "decimal", "salvage")
    given = {name: getattr(options, name) for name in names} | others
    if not any(isinstance(recording, Recording) for recording in recordings):
        given.pop("band", None)  # stored trials are not filtered
    own = Reading(
        options=_chosen(given),
        formats=[_format(path) for path in files],
        channels=[recording.own_names for recording in recordings],
        rates=[float(recording.sfreq) for recording in recordings],
        conventions={
            key: name
            for recording in recordings
            for key, name in _convention(recording, options.paradigm).items()
        },
        inputs=_inputs(recordings, files, labels),
        command=present_command() or "",
    )
    kept = _chosen(earlier.options | {"tmin": None, "tmax": None})
    return replace(earlier, options=kept, inputs=[], command="").followed_by(own)


def _chosen(options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that were given. A `band` of None is a choice too."""
    plain = _plain(options)
    return {name: value for name, value in plain.items() if value or name == "band"}


def note_of_stream(own_names: Sequence[str], ch_names: ChannelNames) -> Reading:
    """Note how the channels of an amplifier were named."""
    is_given = ch_names is not None and not isinstance(ch_names, RememberedNames)
    options = {"ch_names": _plain(ch_names)} if is_given else {}
    return Reading(options, [STREAM], [list(own_names)], command=present_command() or "")


def note_manifest(info: Any, path: Path) -> None:
    """Add the manifest that listed some recordings to the note in their `mne.Info`."""
    listed = Reading(inputs=[{"role": "manifest", "name": path.name, "sha256": checksum(path)}])
    info["description"] = Reading.noted_in(info["description"]).followed_by(listed).as_description()


def _plain(value: Any) -> Any:
    """Return an option as JSON holds it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(each) for each in value]
    return value


def _format(path: Path) -> str:
    name = path.name.lower().removesuffix(".gz")
    suffix = Path(name).suffix
    if name.endswith(("-epo.fif", "_epo.fif")):
        return "-epo.fif"
    return ".csv" if suffix in (".tsv", ".txt") else suffix


def _inputs(
    recordings: Sequence[AnyRecording], files: Sequence[Path], labels: Any
) -> list[dict[str, str]]:
    roles = dict.fromkeys(files, "recording")
    for recording in recordings:
        header = recording.path
        beside = [header.with_suffix(s) for s in _COMPANIONS.get(header.suffix.lower(), ())]
        beside += [header.with_name(sidecar_name(header, kind)) for kind in ("events", "channels")]
        roles |= {p: "part" for p in [header, *beside] if p not in roles and p.is_file()}
    for sheet in labels if isinstance(labels, list | tuple) else [labels]:
        # A list may also hold the labels themselves.
        if isinstance(sheet, str | os.PathLike) and Path(sheet).suffix and os.path.isfile(sheet):
            roles.setdefault(Path(sheet), "sheet")
    names = short_names(roles)
    inputs = [{"role": role, "name": names[str(path)]} for path, role in roles.items()]
    if may_make_a_model():
        for entry, path in zip(inputs, roles, strict=True):
            entry["sha256"] = checksum(path)
    return inputs


def remembered_names(earlier: Reading, format: str) -> ChannelNames:
    """Return the earlier `ch_names`, which rename only the channels that they fit."""
    wanted = earlier.options.get("ch_names")
    return RememberedNames(wanted, earlier.channels, format in earlier.formats) if wanted else None


def read_alike(path: Path, given: ReadOptions, earlier: Reading) -> AnyRecording:
    """Read a file with the `given` options, and with those of the `earlier` ones that fit it."""
    options = given
    if given.ch_names is None:
        options = replace(options, ch_names=remembered_names(earlier, _format(path)))
    if _format(path) not in earlier.formats:
        return read_recording(path, options)
    known = {key: value for key, value in earlier.options.items() if not getattr(given, key, True)}
    if "salvage" in known and any(Path(e["name"]).name == path.name for e in earlier.inputs):
        options = replace(options, salvage=True)
    if "encoding" in known and not _is_unicode(path):
        options = replace(options, encoding=known["encoding"])
    if "sfreq" in known and not any(_is_near(rate, known["sfreq"]) for rate in earlier.rates):
        del known["sfreq"]  # it was a rate to resample to, and says nothing of the amplifier

    # These choose among what a file holds, so a file that can be read without them may need them.
    choices = {key: known[key] for key in ("variable", "axes") if key in known}
    attempts = [choices, *({key: value} for key, value in choices.items() if len(choices) > 1), {}]
    # These supply what a file leaves open, so they must not overrule one that states it.
    supplies: dict[str, Any] = {key: known[key] for key in ("decimal", "sfreq") if key in known}
    found = []
    for chosen in attempts if choices else [{}]:
        found.append(_Attempt.supplied(path, replace(options, **chosen), supplies))
        recording = found[-1].recording
        if recording and ("axes" not in chosen or _has_as_many_channels(recording, earlier)):
            return found[-1].result()
    return next((each for each in found if each.recording), found[-1]).result()


class _Attempt:
    """One way to read a file, whose warnings and error count only if it is chosen."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.recording: AnyRecording | None = None
        with collected_warnings() as self._warnings:
            try:
                self.recording = read_recording(path, options)
            except ValueError as error:
                self._error = error

    @classmethod
    def supplied(cls, path: Path, options: ReadOptions, supplies: dict[str, Any]) -> "_Attempt":
        """Add each of the `supplies` only once the file has shown that it lacks it."""
        attempt = cls(path, options)
        supplies = dict(supplies)
        while name := next((key for key in supplies if attempt._lacks(key, supplies[key])), None):
            options = replace(options, **{name: supplies.pop(name)})
            again = cls(path, options)
            if again.recording or not attempt.recording:
                attempt = again
        return attempt

    def _lacks(self, name: str, value: Any) -> bool:
        if self.recording is None:
            return option_name(name) in str(self._error)
        rate = self.recording.sfreq
        is_rough = name == "sfreq" and rate != value and _is_near(rate, value)
        return is_rough or any(option(name) in warning for warning in self._warnings)

    def result(self) -> AnyRecording:
        for message in self._warnings:
            warn(message, DataWarning)
        if self.recording is None:
            raise self._error
        return self.recording


def _is_near(rate: float, other: float) -> bool:
    return abs(rate / other - 1) < _SAME_RATE


def _has_as_many_channels(recording: AnyRecording, earlier: Reading) -> bool:
    return len(recording.own_names) in map(len, earlier.channels)


def _is_unicode(path: Path) -> bool:
    """Tell a file that shows its encoding itself."""
    if not path.is_file():
        return False
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        if stream.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return True
        try:
            while block := stream.read(2**20):
                decoder.decode(block)
        except UnicodeDecodeError:
            return False
    return True


def events_alike(
    recording: AnyRecording, earlier: Reading, paradigm: Paradigm
) -> dict[str, str] | None:
    """Return the earlier `events` if they fit a recording, or None to leave it to conventions."""
    events = earlier.options.get("events")
    if not events:
        return None
    is_continuous = isinstance(recording, Recording)
    sources = markers_matched_by_tag(recording.markers, events, is_continuous)
    keys = [marker_key(text) for markers in sources.values() for _, text in markers]
    standard = _convention(recording, paradigm)
    shared = events.keys() & set(keys)
    if not shared:
        if standard or not is_continuous:
            return None
        # What a session records has the classes' names for markers.
        by_class = {marker_key(name): name for name in events.values()}
        return by_class if by_class.keys() & set(keys) else events

    # PhysioNet's T1 and T2 mean other classes in other runs.
    means_other = any(
        key in standard and earlier.conventions.get(key, standard[key]) != standard[key]
        for key in shared
    )
    # A marker that was a cue may here count runs, beside standard cues.
    is_outnumbered = (
        len(shared) < len(events)
        and all(standard.get(key, events[key]) == events[key] for key in shared)
        and sum(key in standard for key in keys) > sum(key in events for key in keys)
    )
    if not means_other and not is_outnumbered:
        return events
    cues = listing(f"{key}={name}" for key, name in standard.items())
    remedy = if_option("events", f" To read it otherwise, give {option('events')}.")
    warn(
        f"{recording.path}: the model's markers do not fit it, so its standard cues were taken: "
        f"{cues}.{remedy}",
        DataWarning,
    )
    return None


def _convention(recording: AnyRecording, paradigm: Paradigm) -> dict[str, str]:
    return {
        key: name
        for markers in recording.markers.values()
        for key, name in conventional_mapping(recording.path, markers, paradigm).items()
    }
