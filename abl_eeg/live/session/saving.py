"""The last steps of a session, whatever has ended it: the recording first, the report last."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import collected_warnings
from abl_eeg._utils.files import write_text
from abl_eeg._utils.options import if_python
from abl_eeg._utils.shell import fit_command
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.io.flashes import Parting
from abl_eeg.io.loading import load_epochs
from abl_eeg.live.cues import RememberedEvents
from abl_eeg.live.learner import is_fitted
from abl_eeg.live.page.display import Display
from abl_eeg.live.recorder import Recorder
from abl_eeg.live.session.folder import MODEL_FILE, RECORDING_FILE, REPORT_FILE
from abl_eeg.live.session.messages import Messages
from abl_eeg.live.streaming import StreamingDecoder
from abl_eeg.live.tally import Tally
from abl_eeg.model.provenance import rule_files
from abl_eeg.rules.program import Program

_BASELINE_SECONDS = 1.0


@dataclass(frozen=True)
class Cutting:
    """How a session cut its trials. Without `has_gaps`, stored trials were laid end to end."""

    program: Program
    events: Any
    classes: list[str]
    tmin: float
    tmax: float
    has_gaps: bool
    parting: Parting = field(default_factory=Parting)

    def needed_events(self) -> dict[Any, Any] | None:
        """Return the mapping of markers to classes, unless the recording is read without it."""
        events: dict[Any, Any]
        if not self.events:
            events = {name: name for name in self.classes}
        elif isinstance(self.events, Mapping):
            events = dict(self.events)
        else:
            events = dict.fromkeys(self.events)
        paradigm = self.program.paradigm
        standard = [*paradigm.standard_classes, *paradigm.named_classes]
        is_plain = all(key == name and name in standard for key, name in events.items())
        return None if is_plain else events

    def as_recorded(self, marker_keys: set[str]) -> "Cutting":
        """Forget a model's own events if the stream sent none of them."""
        is_unused = isinstance(self.events, RememberedEvents) and not marker_keys & set(self.events)
        return replace(self, events=None) if is_unused else self

    def how_to_fit(self, folder: Path, is_cut_short: bool) -> str:
        """Return the command, or in Python the call, that fits on the same trials."""
        recording = folder / RECORDING_FILE
        events = self.needed_events()
        paradigm = self.program.paradigm
        # Without the files that declare a paradigm, the fit would assume another.
        sources = rule_files(self.program) if paradigm.is_declared else []
        rules = [Path(source.name).stem if source.shipped else source.name for source in sources]
        span = None if (self.tmin, self.tmax) == paradigm.trial_window else (self.tmin, self.tmax)
        command = fit_command(
            recording, folder / "fit", span, events, rules, is_cut_short, self.parting.given
        )
        cut = f"{str(recording)!r}, {events}, {self.tmin:g}, {self.tmax:g}"
        cut += "".join(f", {name}={value}" for name, value in self.parting.given.items())
        if is_cut_short:
            cut += ", salvage=True"
        if not rules:
            return if_python(f"AbductiveDecoder().fit(load_epochs({cut}))", command)
        call = f"AbductiveDecoder(kb={rules}).fit(load_epochs({cut}, kb={rules}))"
        return if_python(call, command)


@dataclass
class Saver:
    """Saves what a session has into `folder`, if there is one, and says how it went."""

    folder: Path | None
    cutting: Cutting
    stream: StreamingDecoder
    tally: Tally
    recorder: Recorder | None
    display: Display | None
    messages: Messages
    model: Path | None = field(init=False, default=None)
    report: Path | None = field(init=False, default=None)
    _conclusion: list[str] = field(init=False, default_factory=list)

    def finish(self, reason: str, with_report: bool = True) -> None:
        """Take the steps for a session that has ended for this reason."""
        try:
            self._conclude(f"The session has ended, as {reason}.")
            if self.recorder:
                self.recorder.close()
                self.cutting = self.cutting.as_recorded(self.recorder.marker_keys)
                if self.recorder.failure:
                    self._conclude("Its recording is incomplete, as it could not all be written.")
            self.stream.close()
        finally:
            if self.folder and is_fitted(self.stream.decoder):
                self._save_model(self.folder / MODEL_FILE)
        if self.stream.assessment is not None:
            self.messages.tell(str(self.stream.assessment))
            if self.display:
                self.display.assess(self.stream.assessment)
        if self.stream.standing:
            self._conclude(f"The text is {self.stream.text}")
            if self.display:
                self.display.show_text(self.stream.standing)
        if counts := self.tally.counts():
            when = "Before any correction:" if self.stream.standing else ""
            self._conclude(f"{when} {counts} {self.tally.speed()}".strip())
        if self.folder:
            is_cut_short = bool(self.recorder and self.recorder.failure)
            how = self.cutting.how_to_fit(self.folder, is_cut_short)
            self.messages.tell(f"To fit on the recording: {how}")
            if with_report:
                self._save_report(self.folder)

    def _conclude(self, line: str) -> None:
        self._conclusion = [*self._conclusion, line]
        self.messages.tell(line)
        if self.display:
            self.display.conclude(self._conclusion)

    def _save_model(self, path: Path) -> None:
        try:
            self.stream.decoder.save(path)
        except Exception as error:
            self._conclude(f"The model could not be saved: {cause_of(error)}.")
            raise
        self.model = path
        self.messages.tell(f"Saved the model as {path}.")

    def _save_report(self, folder: Path) -> None:
        if not is_fitted(self.stream.decoder):
            self._conclude("There is no model and no report, as no trial was learned from.")
            return
        self.messages.tell("Writing the report.")
        try:
            self.report = _write_report(self.stream.decoder, folder, self.cutting)
        except Exception as error:  # all else is saved, so the session has not failed
            cause = cause_of(error)
            self._conclude(f"The report could not be written: {cause}. The model is saved.")
        else:
            self._conclude(f"The report is {self.report.resolve()}")


def cause_of(error: BaseException) -> str:
    """Word an error for the middle of a sentence."""
    return (str(error) or repr(error)).removesuffix(".")


def _write_report(decoder: AbductiveDecoder, folder: Path, cutting: Cutting) -> Path:
    """Write the decoder's report, with the classes' means in the folder's recording."""
    # Only now, as Matplotlib takes a while to import.
    from abl_eeg.report.comparisons import COMPARISONS
    from abl_eeg.report.page import render

    start = min(cutting.tmin, -_BASELINE_SECONDS) if cutting.has_gaps else cutting.tmin
    with collected_warnings():  # the session has given them already
        try:
            epochs = load_epochs(
                folder / RECORDING_FILE,
                cutting.needed_events(),
                start,
                cutting.tmax,
                kb=decoder.kb_,
                **cutting.parting.given,
            )
            # The session's decoder lacks some of these trials, and may hold earlier sessions'. So
            # the means come from one that is fitted on the recording, with the rules alone.
            plain = AbductiveDecoder("none", decoder.kb_, rounds=1, device="cpu", verbose=False)
            plain.fit(epochs.copy().crop(cutting.tmin, verbose="error"))
            means = COMPARISONS[cutting.program.paradigm.signal].measure(plain, epochs)
        except ValueError:  # no cues, or too few
            means = None
        title = f"abl_eeg session report: {folder.resolve().name}"
        page = render(decoder, None, None, None, title, means)
    write_text(folder / REPORT_FILE, page)
    return folder / REPORT_FILE
