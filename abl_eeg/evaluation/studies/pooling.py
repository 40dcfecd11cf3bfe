"""Many people's trials as one set, on the channels, rate and span of time that they share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median_high, median_low
from typing import Any

import numpy as np
import pandas as pd
from mne.filter import resample

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.files import StrPath
from abl_eeg._utils.options import option
from abl_eeg._utils.progress import progress
from abl_eeg.abduction.preparation import trial_labels
from abl_eeg.data import fingerprints
from abl_eeg.data.channels import channel_key
from abl_eeg.data.fingerprints import NO_TRIAL
from abl_eeg.data.identity import PLACE_COLUMNS, identities
from abl_eeg.data.label_origins import LABEL_ORIGIN, label_origins
from abl_eeg.data.labels import UNLABELLED
from abl_eeg.data.limits import check_shape
from abl_eeg.data.reading import joint_description
from abl_eeg.data.trials import SIGNAL_TYPES, Trials, group_list
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.studies.people import Person, people_loaders, usual_classes, with_classes

# Fewer may be alike by accident, as when an amplifier saturates. `fit` looks at those closely.
_FEWEST_COPIES = 3


def fit_group(
    manifest: StrPath | Mapping[Any, Any],
    decoder: AbductiveDecoder | None = None,
    *,
    groups: str | None = None,
    data_dir: StrPath | None = None,
    load_options: dict[str, Any] | None = None,
    verbose: bool = True,
) -> AbductiveDecoder:
    """Fit one model on several people, as ``abl-eeg fit`` does with a manifest.

    Their trials are pooled on the channels, rate and span of time that they share, and each person
    is aligned separately. A `DataWarning` names who and what is left out.

    Parameters
    ----------
    manifest : str, path or dict
        A manifest or a data set's name, as for `load_dataset`; or ``{subject: epochs}``.
    decoder : AbductiveDecoder, optional
        It is copied. Without `classes`, it takes the commonest set of classes.
    groups : str, optional
        A metadata column, such as "session", that divides each person's trials further.
    data_dir : path, optional
    load_options : dict, optional
        The options of `load_dataset`. Its `kb` is the decoder's.
    verbose : bool
        Show progress.

    Returns
    -------
    AbductiveDecoder
        The group model, which can be another decoder's `prior`.

    Raises
    ------
    ValueError
        If a person cannot be read. `study` goes on without them.
    """
    decoder = AbductiveDecoder() if decoder is None else decoder
    loaders = people_loaders(manifest, data_dir, load_options, decoder.kb)
    people = []
    for subject, load in progress(loaders.items(), "reading", verbose, len(loaders)):
        try:
            people.append(Person.read(subject, load))
        except (ValueError, OSError) as error:
            raise ValueError(f"subject {subject}: {error}") from error
    pool = Pool.of(people, decoder.classes)
    notes = [f"{person.subject}: {warning}" for person in people for warning in person.warnings]
    notes += [f"left out {subject}, who {why}" for subject, why in pool.left_out.items()]
    for note in [*notes, *pool.losses()]:
        warn(note, DataWarning)
    trials = pool.trials(verbose)
    units = group_list("subject", trials)
    if groups not in (None, "subject"):  # one person's session 1 is not another's
        pairs = zip(units, group_list(groups, trials), strict=True)
        units = [f"{subject}/{value}" for subject, value in pairs]
    group = with_classes(decoder, usual_classes(pool.members))
    return group.set_params(verbose=verbose).fit(trials, groups=units)


@dataclass
class Pool:
    """The people who can be fitted together, and why each of the others is `left_out`."""

    members: list[Person]
    left_out: dict[str, str]

    @classmethod
    def of(cls, people: Sequence[Person], declared_classes: Any) -> "Pool":
        """Leave out those who would cost the others half their signal, or have other classes.

        So is one who has another's recording, or the group would be tested on trials it learned.
        """
        usual = usual_classes(people)
        left_out = {}
        if declared_classes is None and usual:
            for person in people:
                own = person.classes_in(usual)
                if own.keys() != usual.keys():
                    left_out[person.subject] = (
                        f"has the classes {listing(sorted(own.values()))}, and the group "
                        f"{listing(sorted(usual.values()))}. Make a study for each set of classes."
                    )
        alike = [person for person in people if person.subject not in left_out]
        if alike:
            left_out |= _with_too_little_signal(alike)
        left_out |= _with_anothers_trials([p for p in people if p.subject not in left_out])
        return cls([person for person in people if person.subject not in left_out], left_out)

    def losses(self) -> list[str]:
        """Say what some members have that the pooled trials lack."""
        people = self.members
        (channels, sfreq, tmin, end) = self._common()
        lost = {key: name for p in people for key, (name, _) in p.channels.items()}
        names = [name for key, name in lost.items() if key not in channels]
        notes = []
        if names:
            lacking = listing(p.subject for p in people if p.channels.keys() != lost.keys())
            notes.append(f"Left out the channels {listing(names)}, which {lacking} lack.")
        if faster := [p.subject for p in people if p.sfreq != sfreq]:
            notes.append(f"Resampled {listing(faster)} to {sfreq:g} Hz, the lowest rate.")
        if longer := [p.subject for p in people if p.end - p.tmin > end - tmin + 2 / sfreq]:
            notes.append(f"Cut the trials of {listing(longer)} to {tmin:.3g} to {end:.3g} s.")
        return notes

    def trials(self, verbose: bool) -> Trials:
        """Return all trials, with `subject` in their metadata.

        People are read one at a time into one array of single precision, so that the signals are
        in memory only once.
        """
        channels, sfreq, tmin, _ = self._common()
        starts = [round((tmin - person.tmin) * sfreq) for person in self.members]
        n_times = min(
            round(person.n_times * sfreq / person.sfreq) - start
            for person, start in zip(self.members, starts, strict=True)
        )
        shape = sum(person.n_trials for person in self.members), len(channels), n_times
        check_shape(*shape, sfreq)
        data = np.zeros(shape, np.float32)
        tables = []
        labels = list[str]()
        onsets = []
        descriptions = []
        highpass = 0.0
        simulated = False
        steps = zip(self.members, starts, strict=True)
        for person, start in progress(steps, "pooling", verbose, len(starts)):
            own = person.trials()
            rows = slice(len(labels), len(labels) + person.n_trials)
            for row, name in enumerate(own.ch_names):
                # A bad channel stays zero, so dead for this person, and serves all the others.
                if channel_key(name) in channels and name not in own.bads:
                    signal = own.data[:, row]
                    if own.sfreq != sfreq:
                        signal = resample(signal, sfreq, own.sfreq, npad="auto", verbose="error")
                    data[rows, channels.index(channel_key(name))] = signal[:, start:][:, :n_times]
            given = trial_labels(own, None)
            known = {key: row for key, row in identities(own).items() if key in PLACE_COLUMNS}
            if own.onsets is not None and "cue_number" not in pd.DataFrame(own.metadata):
                # Else the numbers would set the order in time, though joining epochs garbles them.
                known.setdefault("onset", own.onsets.tolist())
            known[LABEL_ORIGIN] = label_origins(own, None, given)
            table = pd.DataFrame(own.metadata, index=range(len(own)))
            tables.append(table.assign(**known, subject=person.subject))
            labels += [UNLABELLED if y is None else y for y in given]
            onsets.append(np.full(len(own), np.nan) if own.onsets is None else own.onsets)
            descriptions.append(own.description)
            highpass = max(highpass, own.highpass)
            simulated = simulated or own.simulated
        names, kinds = zip(*(self.members[0].channels[key] for key in channels), strict=True)
        return Trials(
            data,
            sfreq,
            tmin,
            list(names),
            list(kinds),
            metadata=pd.concat(tables, ignore_index=True).fillna({"file": ""}),
            event_names=labels,
            simulated=simulated,
            highpass=highpass,
            onsets=np.concatenate(onsets),
            net=own.net,
            description=joint_description(descriptions),
        )

    def _common(self) -> tuple[list[str], float, float, float]:
        """Return the members' shared channel keys, lowest rate, latest start and earliest end."""
        people = self.members
        keys = [key for p in people[:1] for key in p.channels]
        keys = [key for key in keys if all(key in person.channels for person in people)]
        if not keys:
            raise ValueError(
                "these people have no channel in common. Give their channels the same names "
                f"({option('ch_names')}), or list those with one kind of cap."
            )
        tmin = max(p.tmin for p in people)
        end = min(p.end for p in people)
        if end <= tmin:
            raise ValueError(
                f"these people's trials share no span of time. Set {option('tmin')} and "
                f"{option('tmax')}."
            )
        return keys, min(p.sfreq for p in people), tmin, end


def _with_anothers_trials(people: list[Person]) -> dict[str, str]:
    """Name those who have trials of someone listed before them."""
    reasons: dict[str, str] = {}
    for position, person in enumerate(people):
        for other in (p for p in people[:position] if p.subject not in reasons):
            found = fingerprints.find(person.prints, other.prints)
            copies = np.flatnonzero(found != NO_TRIAL)
            if len(set(found[copies])) >= _FEWEST_COPIES:
                reasons[person.subject] = (
                    f"has {len(copies)} trials{_in_files(person, copies)} that are copies of "
                    f"{other.subject}'s{_in_files(other, found[copies])}. List each recording "
                    "once, under its own person."
                )
                break
    return reasons


def _in_files(person: Person, trials: np.ndarray) -> str:
    files = dict.fromkeys(person.files[trial] for trial in trials)
    return f" in {listing(files, 4)}" if any(files) else ""


def _with_too_little_signal(people: list[Person]) -> dict[str, str]:
    """Name those who lack over half of the channels, or of the time, that most people have."""
    counts = Counter(
        key for p in people for key, (_, kind) in p.channels.items() if kind in SIGNAL_TYPES
    )
    usual = {key for key, count in counts.items() if count > len(people) / 2}
    tmin = median_high(p.tmin for p in people)
    end = median_low(p.end for p in people)
    reasons = {}
    for person in people:
        shared = len(usual & person.channels.keys())
        if shared < len(usual) / 2:
            reasons[person.subject] = (
                f"has only {shared} of the {len(usual)} channels that most people have. Check "
                "the channels' names, or make a study for each cap."
            )
        elif min(person.end, end) - max(person.tmin, tmin) < (end - tmin) / 2:
            reasons[person.subject] = (
                f"has trials from {person.tmin:.3g} to {person.end:.3g} s, and most people from "
                f"{tmin:.3g} to {end:.3g} s. To include all, cut them with {option('tmin')} and "
                f"{option('tmax')}."
            )
    return reasons
