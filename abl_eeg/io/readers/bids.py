"""BIDS events and channels files, beside a recording or inherited from a folder above it."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import chain
from operator import itemgetter
from pathlib import Path

from abl_eeg._utils.errors import DataWarning, listing, near_name, warn
from abl_eeg._utils.files import read_text
from abl_eeg._utils.options import if_option, option
from abl_eeg.data.channels import channel_key, declared_types
from abl_eeg.io.markers import marker_key
from abl_eeg.io.readers.base import ReadOptions, Recording, Signals
from abl_eeg.io.readers.naming import ChannelNames, RememberedNames, name_list
from abl_eeg.io.spreadsheet import Sheet

_CUE_COLUMNS: tuple[str, ...] = ("trial_type", "value")
_KIND_COLUMNS = ("trial_type", "event_type")
_FLASH_COLUMNS = ("stimulus", "selection", "run")
_TIMING = ("", "onset", "duration", "sample", "response_time")
_RESPONSE = re.compile(r"(^|[^a-z])(resp(onses?)?|button|(key|button)?press)([^a-z]|$)")
# A kind that is this alike to another is probably mistyped.
_SLIP = 0.85
_SECONDS_IN = {
    "s|sec|secs|seconds?": 1.0,
    "ms|msec|milliseconds?": 1e-3,
    "[uµμ]s|microseconds?": 1e-6,
}

Row = dict[str, str]


def add_sidecars(recording: Signals, options: ReadOptions) -> None:
    """Take markers from ``*_events.tsv``, and types and bad channels from ``*_channels.tsv``."""
    if isinstance(recording, Recording) and (events := _find(recording.path, "events")):
        _add_events(recording, events, options)
    if channels := _find(recording.path, "channels"):
        sheet = Sheet.read(channels, ("name",), options.encoding)
        rows = _channel_rows(sheet, recording, options.ch_names)
        types = [row.get("type", "").replace("n/a", "") for row in rows]
        own = recording.ch_types or ["eeg"] * len(rows)
        declared = declared_types(recording.ch_names, types)
        recording.ch_types = [
            new if word else old for word, new, old in zip(types, declared, own, strict=True)
        ]
        recording.electrodes |= {row for row, word in enumerate(types) if word.lower() == "eeg"}
        named = zip(recording.ch_names, rows, strict=True)
        recording.bads += [name for name, row in named if _is_bad(row)]


def _is_bad(row: Row) -> bool:
    return row.get("status", "").lower() == "bad"


def _channel_rows(sheet: Sheet, recording: Signals, wanted: ChannelNames) -> list[Row]:
    """Return each channel's row: by its name in any spelling, its new name, or else its place."""
    if "name" not in sheet.header:
        warn(f"{sheet.path} has no column 'name', so it is not used. Add one.", DataWarning)
        return [{} for _ in recording.ch_names]
    listed = [row for _, row in sheet.records()]
    places: list[int | None] = [None] * len(recording.ch_names)
    own = recording.ch_names
    for names, key in ((own, str), (own, channel_key), (_new_names(own, wanted), channel_key)):
        free = {key(row["name"]): n for n, row in enumerate(listed) if n not in places}
        for channel, name in enumerate(names):
            if places[channel] is None:
                places[channel] = free.pop(key(name), None)
    unknown = [name for name, place in zip(own, places, strict=True) if place is None]
    spare = [row for place, row in enumerate(listed) if place not in places]
    in_order = len(listed) == len(own) and all(p in (None, n) for n, p in enumerate(places))
    matters = any(_is_bad(row) or row.get("type", "").lower() not in ("", "eeg") for row in spare)
    if unknown and spare and (matters or len(unknown) == len(own)):
        outcome = "were matched by their order" if in_order else "are not used"
        warn(
            f"{sheet.path} lists {listing((row['name'] for row in spare), 6)}, where the recording "
            f"has {listing(unknown, 6)}, so those rows {outcome}. Correct the names"
            f"{if_option('ch_names', ', or give them with ' + option('ch_names'))}.",
            DataWarning,
        )
    return listed if in_order else [{} if place is None else listed[place] for place in places]


def _new_names(names: list[str], wanted: ChannelNames) -> list[str]:
    given = wanted.wanted if isinstance(wanted, RememberedNames) else wanted
    if isinstance(given, Mapping):
        new = {channel_key(old): name for old, name in given.items()}
        return [new.get(channel_key(name), name) for name in names]
    listed = name_list(wanted) or []
    return listed if len(listed) == len(names) else names


def sidecar_name(path: Path, kind: str, suffix: str = ".tsv") -> str:
    """Return the name of a recording's own "events" or "channels" file."""
    return f"{re.sub(r'_(i?eeg|emg|meg)$', '', path.stem)}_{kind}{suffix}"


def _find(path: Path, kind: str) -> Path | None:
    """Return the nearest table that applies to a recording."""
    for files in _sidecars(path, kind, ".tsv"):
        if len(files) > 1:
            raise ValueError(f"{listing(files)} apply equally to {path.name}. Keep one.")
        return files[0]
    return None


def _sidecars(path: Path, kind: str, suffix: str) -> Iterator[list[Path]]:
    """Yield, nearest first, the sidecars whose entities, such as ``task-mi``, the recording has."""
    for name in (sidecar_name(path, kind, suffix), f"{path.stem}_{kind}{suffix}"):
        if path.with_name(name).is_file():
            yield [path.with_name(name)]
    if not path.name.startswith("sub-"):
        return
    entities = set(path.stem.split("_"))
    for folder in path.absolute().parents:
        fitting = {
            sidecar: len(parts)
            for sidecar in sorted(folder.glob(f"*{kind}{suffix}"))
            if (parts := set(sidecar.stem.split("_"))) - entities == {kind}
        }
        if best := [file for file, count in fitting.items() if count == max(fitting.values())]:
            yield best
        if not re.fullmatch(r"i?eeg|emg|meg|(sub|ses)-.+", folder.name):  # the data set's root
            break


def _add_events(recording: Recording, path: Path, options: ReadOptions) -> None:
    sheet = Sheet.read(path, ("onset",), options.encoding)
    if re.search(r"_split-0*([2-9]|[1-9]\d+)_", recording.path.name) and "_split-" not in path.name:
        raise ValueError(
            f"{recording.path} is a later part of a recording, and {path.name} counts from the "
            "first. Give the first part, from which the others are read too."
        )
    columns = [name for name in _CUE_COLUMNS if name in sheet.header]
    columns = columns or [name for name in sheet.header if name not in _TIMING]
    if "onset" not in sheet.header or not columns:
        raise ValueError(f"{path} needs the columns onset and trial_type (or value).")
    records = sheet.records()
    onsets, lengths = (_seconds(sheet, name, recording, options) for name in ("onset", "duration"))
    rows = [{k: "" if v.lower() == "n/a" else v for k, v in row.items()} for _, row in records]
    texts = {column: [row[column] for row in rows] for column in columns}
    kind_column = next((name for name in _KIND_COLUMNS if name in sheet.header), None)
    if kind_column and "value" in texts:
        kinds = [marker_key(row[kind_column]).rstrip(".") for row in rows]
        texts["value"], texts[f"{kind_column}/value"] = _by_kind(kinds, texts["value"])
        _warn_of_slips(path, kinds, [line for line, _ in records])
        recording.kinds = {f"{path.name}, value": _kinds_of(kinds, texts["value"])}
    # In BIDS the events file is the authority; it is where corrections are made.
    own = recording.markers
    recording.markers = {}
    untimed = set()
    for column, cells in texts.items():
        notes = []
        for (line, _), onset, length, text in zip(records, onsets, lengths, cells, strict=True):
            if text and onset is None:
                untimed.add(line)
            elif text and onset is not None:
                notes.append((onset, length or 0, text))
        if notes or column in columns:
            recording.annotate(f"{path.name}, {column}", notes)
    if not any(recording.markers.values()):
        warn(f"{path} lists no event, so the recording's own markers count.", DataWarning)
        recording.markers = own
    else:
        timed = sorted(
            ((t, row) for t, row in zip(onsets, rows, strict=True) if t is not None),
            key=itemgetter(0),
        )
        stated = {
            name: [(t, row[name]) for t, row in timed if row.get(name)] for name in _FLASH_COLUMNS
        }
        recording.columns = {name: cells for name, cells in stated.items() if cells}
    if untimed:
        warn(f"{path}: left out line {listing(sorted(untimed))}, with no onset.", DataWarning)


def _warn_of_slips(path: Path, kinds: list[str], lines: list[int]) -> None:
    """A stimulus outranks the other kinds, so one that is mistyped would be left out unseen."""
    slips = {kind for kind in set(kinds) - {"stimulus"} if near_name(kind, ["stimulus"], _SLIP)}
    if slips and "stimulus" in kinds:
        where = listing(line for line, kind in zip(lines, kinds, strict=True) if kind in slips)
        warn(
            f"{path}, line {where}: {listing(sorted(slips))} is not taken for stimulus. If it is "
            "one, correct it.",
            DataWarning,
        )


def _kinds_of(kinds: list[str], values: list[str]) -> dict[str, set[str]]:
    """Return the kinds of event under which each value occurs, by its key."""
    found = defaultdict(set)
    for kind, value in zip(kinds, values, strict=True):
        if kind and value:
            found[marker_key(value)].add(kind)
    return dict(found)


def _by_kind(kinds: list[str], values: list[str]) -> tuple[list[str], list[str]]:
    """Return each row's value, and its name as in MNE-BIDS, ``cue/1``, where it needs both.

    Where kinds share values, a bare value means a stimulus rather than another kind, and any kind
    rather than a response.
    """

    def rank(kind: str) -> int:
        if _RESPONSE.search(kind):
            return 0
        return 2 if kind == "stimulus" else 1

    sharing = list(_kinds_of(kinds, values).values())
    outranked = {kind for own in sharing for kind in own if rank(kind) < max(map(rank, own))}
    counts = Counter(kind for own in sharing for kind in own)
    in_doubt = {kind for own in sharing for kind in own if len(own) > 1 or counts[kind] > 1}
    bare = []
    named = []
    for kind, value in zip(kinds, values, strict=True):
        bare.append("" if kind in outranked else value)
        named.append(f"{kind}/{marker_key(value)}" if value and kind in in_doubt else "")
    return bare, named


def _seconds(
    sheet: Sheet, column: str, recording: Recording, options: ReadOptions
) -> list[float | None]:
    """Return a column of times in seconds, from any unit that ``*_events.json`` gives it."""
    numbers = sheet.numbers(column, options.decimal)
    scales = _SECONDS_IN | {"samples?": 1 / recording.sfreq}
    for path in chain.from_iterable(_sidecars(recording.path, "events", ".json")):
        try:
            unit = json.loads(read_text(path, options.encoding)[0])[column]["Units"].strip().lower()
        except (ValueError, KeyError, TypeError, AttributeError):  # it is optional, and says none
            continue
        scale = next((s for words, s in scales.items() if re.fullmatch(words, unit)), 1.0)
        return [number and number * scale for number in numbers]
    return numbers
