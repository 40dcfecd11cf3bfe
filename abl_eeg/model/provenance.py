"""How a model was made: what is needed to read new files alike, and to make it again.

A provenance is a dict of plain JSON values. Any key may be absent, as all are in older models.

``reading``
    A `Reading`, with the checksums of the recordings and sheets.
``commands``
    Those that trained it, in order.
``parameters``, ``versions``
    The decoder's and the libraries', when it began to learn.
``rules``, ``prior``
    Each file's `name` and `sha256`. ``rule_text`` is one checksum of the rules as they were read.
``fit``, ``stream``
    Once `partial_fit` has run: the `fit_summary` of any fit before it, and its own counts.
``file``
    The name and checksum of the model file that it was loaded from. It is not saved.
"""

import hashlib
import platform
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from abl_eeg import __version__
from abl_eeg._utils.files import read_text
from abl_eeg._utils.inputs import checksum, file_name, short_names
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.reading import Reading
from abl_eeg.data.trials import Trials
from abl_eeg.model.method import Method
from abl_eeg.model.state import DecoderState, TrainingRecord
from abl_eeg.rules.engine import client
from abl_eeg.rules.program import PLACED_BANDS, Program
from abl_eeg.rules.sources import Source

Provenance = dict[str, Any]

# Each library's name in a paper, its module and its distribution.
_LIBRARIES = (
    ("MNE", "mne", "mne"),
    ("NumPy", "numpy", "numpy"),
    ("SciPy", "scipy", "scipy"),
    ("pandas", "pandas", "pandas"),
    ("PyTorch", "torch", "torch"),
    ("scikit-learn", "sklearn", "scikit-learn"),
    ("pyRiemann", "pyriemann", "pyriemann"),
    ("ZOOpt", "zoopt", "zoopt"),
)
_KINDS = {
    **dict.fromkeys(("reading", "parameters", "versions", "prior", "fit", "stream"), dict),
    **dict.fromkeys(("commands", "rules"), list),
}


def provenance_of(trials: Trials, method: Method) -> Provenance:
    """Return plain JSON values about a decoder's first training trials and this installation."""
    sources = rule_files(method.program)
    names = short_names(source.name for source in sources)
    seed = method.random_state
    provenance = {
        "parameters": {
            "random_state": int(seed) if isinstance(seed, Integral) else None,
            "rounds": method.rounds,
            "strategy": method.strategy,
            "group_rules": bool(method.group_rules),
        },
        "versions": _library_versions() | {"SWI-Prolog": client.running().whereabouts["version"]},
        "rules": [{"name": names[each.name], "sha256": _rule_checksum(each)} for each in sources],
        "rule_text": rule_text(method.program),
    }
    if method.prior and method.prior.file:
        provenance["prior"] = method.prior.file
    return _with_reading(provenance, trials)


def continued(state: DecoderState, trials: Trials, labels: Sequence[Any]) -> Provenance:
    """Return the provenance of a decoder that now learns these trials through `partial_fit`."""
    provenance = _with_reading(as_saved(state.record.provenance), trials)
    if state.buffer is None:
        provenance["stream"] = {"trials": 0, "labelled": 0}
        if state.session.n_trials:
            provenance["fit"] = fit_summary(state.record)
    if counts := provenance.get("stream"):  # an older model has not counted from the start
        labelled = np.sum(state.model.classes.encode(list(labels)) != NO_LABEL)
        provenance["stream"] = {
            "trials": counts["trials"] + len(trials),
            "labelled": counts["labelled"] + int(labelled),
        }
    return provenance


def fit_summary(record: TrainingRecord) -> dict[str, Any]:
    """Return what a fit did, which its record no longer shows once a stream has replaced it."""
    revision = record.revision
    is_given = revision.given != NO_LABEL
    origins = np.array(record.label_origins)[is_given]
    if "versions" not in record.provenance:  # an older model's were filled in on loading
        origins = origins[:0]
    return {
        "trials": len(is_given),
        "labelled": int(is_given.sum()),
        "origins": dict(Counter(filter(None, origins.tolist()))),
        "groups": len(set(record.groups)),
        "rounds": len(record.history),
        "excluded": int(revision.excluded().sum()),
        "artefacts": int(revision.has_artefact().sum()),
        "group_rules": sorted(revision.violations),
        "zoopt": any("zoopt" in str(row.get("solver")).lower() for row in record.history),
    }


def loaded_from(provenance: Any, path: Path) -> Provenance:
    """Check a stored provenance, and add the file that it is read from."""
    for key, kind in _KINDS.items():
        if not isinstance(provenance.get(key, kind()), kind):
            raise ValueError(f"the provenance's {key} is no {kind.__name__}")
    return provenance | {"file": {"name": path.name, "sha256": checksum(path)}}


def as_saved(provenance: Provenance) -> Provenance:
    """Leave out what holds only for a decoder that is still as it was loaded."""
    return {key: value for key, value in provenance.items() if key != "file"}


def remembered_reading(state: DecoderState) -> Reading:
    """Return how the decoder's recordings were read, with its own span of time."""
    layout = state.model.layout
    reading = Reading.of(state.record.provenance.get("reading"))
    return reading.with_options(tmin=layout.tmin, tmax=layout.tmax)


def rule_files(program: Program) -> list[Source]:
    """Return the rule files, without the facts that the decoder has added."""
    return [source for source in program.sources if source.name != PLACED_BANDS]


def rule_text(program: Program) -> str:
    """Return one checksum of the text of all rule files."""
    return _text_checksum("\0".join(source.text for source in rule_files(program)))


def rules_were_replaced(state: DecoderState) -> bool:
    """Tell whether the decoder is known to have begun with other rules than it has now."""
    now = rule_text(state.model.reasoner.program)
    return state.record.provenance.get("rule_text", now) != now


def _with_reading(provenance: Provenance, trials: Trials) -> Provenance:
    own = Reading.noted_in(trials.description)
    own = replace(own, inputs=_inputs_behind(trials, own.inputs))
    reading = Reading.of(provenance.get("reading")).followed_by(own)
    commands = provenance.get("commands", [])
    if own.command and commands[-1:] != [own.command]:
        commands = [*commands, own.command]
    return provenance | {"reading": asdict(replace(reading, command="")), "commands": commands}


def _inputs_behind(trials: Trials, noted: list[dict[str, str]]) -> list[dict[str, str]]:
    """Go by the trials' own files, as they may have been sliced, joined, or read by MNE."""
    files = set(filter(None, trials.files or ()))
    if trials.metadata is not None and "file" in trials.metadata:
        used = set(map(file_name, trials.metadata["file"].dropna().unique()))
        noted = [e for e in noted if e["role"] != "recording" or file_name(e["name"]) in used]
        files |= used
    unnoted = files - {file_name(entry["name"]) for entry in noted}
    return [*noted, *({"role": "recording", "name": name} for name in sorted(unnoted))]


def _rule_checksum(source: Source) -> str:
    """Return that of the file, whose line ends and encoding may differ from those of its text."""
    path = Path(source.name).expanduser()
    with suppress(OSError, ValueError):
        if not source.shipped and path.is_file() and read_text(path)[0] == source.text:
            return checksum(path)
    return _text_checksum(source.text)


def _text_checksum(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


@cache
def _library_versions() -> dict[str, str]:
    """No library is imported for its version."""
    versions = {"abl_eeg": __version__, "Python": platform.python_version()}
    for name, module, distribution in _LIBRARIES:
        version = getattr(sys.modules.get(module), "__version__", None)
        with suppress(metadata.PackageNotFoundError):
            versions[name] = str(version or metadata.version(distribution))
    return versions
