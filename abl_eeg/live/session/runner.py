"""`run_session`: from a source, a decoder and options to decisions and a folder."""

import copy
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import if_python, option
from abl_eeg.data.labels import Classes
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.inspection.assessment import Assessment
from abl_eeg.io.flashes import Parting
from abl_eeg.live.cues import CueCodes, classes_of, named_classes, remembered_events
from abl_eeg.live.decisions import Decision
from abl_eeg.live.false_rate import fit_self_paced, read_rest
from abl_eeg.live.flashes import flash_codes
from abl_eeg.live.inputs import Board, LslStream, Replay
from abl_eeg.live.learner import is_fitted, paradigm_of, rules_of
from abl_eeg.live.pacing import SelfPaced
from abl_eeg.live.page import DEFAULT_PORT
from abl_eeg.live.page.display import Display
from abl_eeg.live.presenter import Presenter
from abl_eeg.live.protocol import Protocol, reconcile, with_cued_classes
from abl_eeg.live.protocol_file import read_protocol
from abl_eeg.live.recorder import Recorder
from abl_eeg.live.session.folder import PROTOCOL_FILE, RECORDING_FILE, clear, session_folder
from abl_eeg.live.session.loop import ChunkLoop, FileWatch
from abl_eeg.live.session.messages import Messages
from abl_eeg.live.session.opening import Feed, Input, file_options, open_feed
from abl_eeg.live.session.options import SessionOptions
from abl_eeg.live.session.outputs import Output, final_only, lsl_outputs, udp_output
from abl_eeg.live.session.process import (
    StopRequest,
    is_main_thread,
    one_torch_thread,
    warnings_told,
)
from abl_eeg.live.session.saving import Cutting, Saver, cause_of
from abl_eeg.live.signal_kinds import LIVE_KINDS, why_no_protocol
from abl_eeg.live.streaming import StreamingDecoder
from abl_eeg.live.tally import Tally
from abl_eeg.live.windows import trial_span
from abl_eeg.rules.hidden_values import hidden_values
from abl_eeg.rules.knowledge import previewed_program, user_files

_FEEDBACK_SECONDS = 0.1


@dataclass(frozen=True)
class SessionResult:
    """What `run_session` returns.

    Attributes
    ----------
    decoder : AbductiveDecoder
        As it was at the end. Unfitted if it began so and no trial was learned from.
    decisions : list of Decision
        The final ones, in order.
    assessment : Assessment or None
        Of that decoder, if it learned in this session.
    reason : str
        Why the session ended, in words.
    model, report : Path or None
        These files, if they were written.
    """

    decoder: AbductiveDecoder
    decisions: list[Decision]
    assessment: Assessment | None
    reason: str
    model: Path | None
    report: Path | None


def run_session(
    source: Replay | LslStream | Board,
    decoder: AbductiveDecoder,
    options: SessionOptions | None = None,
    *,
    on_decision: Callable[[Decision], object] | None = None,
    notify: Callable[[str], None] | None = None,
    stop: Callable[[], object] | None = None,
) -> SessionResult:
    """Run a live session or a replay, as ``abl-eeg live`` and ``abl-eeg replay`` do.

    It lasts until the source or the protocol ends, or it is stopped. Then it saves what it has,
    also after an error, which it raises afterwards. If the recording cannot be written, decoding
    goes on, and that error too is raised at the end. Meanwhile torch computes on one thread.

    It may run in any thread. On the main thread, Ctrl-C and other signals stop it in good order,
    and warnings become its messages. All of that is put back before it returns.

    Parameters
    ----------
    source : Replay, LslStream or Board
        Opened and closed here.
    decoder : AbductiveDecoder
        Unfitted, to start from the rules alone; or fitted or loaded. It is not changed. Its rule
        files are read again whenever they are saved. Without classes, it takes those of the cues,
        of the protocol, or else of the rules.
    options : SessionOptions, optional
    on_decision : callable, optional
        Takes each `Decision`, interim ones too, in the session's thread. It must return quickly.
    notify : callable, optional
        Takes each message, from any thread. By default they go to standard error.
    stop : callable, optional
        Asked between chunks of signal, such as the `is_set` of a `threading.Event`. A true answer
        ends the session, and a text is also given as the reason.

    Returns
    -------
    SessionResult
    """
    options = SessionOptions() if options is None else options
    if not isinstance(source, Input):
        raise ValueError(f"source must be a Replay, an LslStream or a Board; got {source!r}.")
    if not isinstance(decoder, AbductiveDecoder):
        raise ValueError(f"decoder must be an AbductiveDecoder; got {decoder!r}.")
    if not isinstance(options, SessionOptions):
        raise ValueError(f"options must be SessionOptions or None; got {options!r}.")
    messages = Messages(notify)
    for note in options.notes:
        messages.tell(note)
    with warnings_told(messages.tell), one_torch_thread(), ExitStack() as opened:
        runner = _Runner(source, copy.copy(decoder), options, messages, StopRequest(stop), opened)
        return runner.run(on_decision)


class _Runner:
    """The steps of one session. It checks what it can before it opens the source."""

    def __init__(
        self,
        source: Input,
        decoder: AbductiveDecoder,
        options: SessionOptions,
        messages: Messages,
        stop: StopRequest,
        opened: ExitStack,
    ) -> None:
        self._source = source
        self._decoder = decoder
        self._options = options
        self._messages = messages
        self._stop = stop
        self._opened = opened
        self._folder = Path(options.out) if options.out else None
        if self._folder:
            held = session_folder(self._folder, options.overwrite, _recordings(source, options))
            self._output = opened.enter_context(held)
        self._protocol_file = Path(options.protocol) if options.protocol else None
        self._protocol = read_protocol(self._protocol_file) if self._protocol_file else Protocol()
        self._rule_watch = FileWatch(user_files(decoder.kb))
        self._paradigm = paradigm_of(decoder)
        if self._protocol_file and (cause := why_no_protocol(self._paradigm)):
            raise ValueError(
                f"a protocol does not suit this experiment: {cause}. Drop {option('protocol')}, "
                "and send markers from the program that presents it."
            )
        self._has_flashes = flash_codes(decoder, None) is not None
        self._parting = Parting(options.pause, options.repetitions)
        self._pace = self._self_paced()
        self._display = self._serve_pages()

    def run(self, on_decision: Callable[[Decision], object] | None) -> SessionResult:
        """Open the source, decode it, and save."""
        notify = self._messages.tell
        feed = open_feed(self._source, self._decoder, self._options, notify, self._opened)
        program = previewed_program(rules_of(self._decoder))
        class_events = None if self._has_flashes else feed.events
        classes = self._settle_classes(class_events)
        codes = CueCodes(class_events, classes, self._paradigm)
        # What a decision chooses among, and the paradigm that says how often each comes.
        choices, expected = classes.as_declared, self._paradigm
        if self._has_flashes:
            values = hidden_values(program)
            choices, expected = {value: str(value) for value in values}, Paradigm()
        outputs = self._network_outputs(feed, choices, expected)
        tmin, tmax = feed.span or trial_span(self._decoder, self._options.tmin, self._options.tmax)
        presenter, tmax = self._presenter(feed, codes, tmin, tmax)
        stream = self._stream(feed, tmin, tmax, is_shown=bool(self._display or outputs))
        has_gaps = feed.span is None
        parting = Parting() if feed.is_recorded else self._parting
        cutting = Cutting(program, feed.events, classes.names, tmin, tmax, has_gaps, parting)
        shares = expected.class_prior(list(choices.values()))
        # Stored flashes are played end to end, where the recorded ones overlapped.
        is_timed = has_gaps or not self._has_flashes
        tally = Tally(len(choices), len(set(shares)) == 1, bool(self._pace), is_timed)
        decisions: list[Decision] = []
        with self._stop.from_signals(), stream:
            recorder = self._start_recording(feed)
            if recorder:
                outputs.append(final_only(recorder.add_decision))
            if on_decision:
                outputs.append(on_decision)
            outputs += [final_only(decisions.append), tally.add]
            display = self._display
            saver = Saver(self._folder, cutting, stream, tally, recorder, display, self._messages)
            loop = ChunkLoop(
                feed.signal, stream, outputs, notify, self._rule_watch, recorder, display, presenter
            )
            try:
                self._announce(feed, codes, tally, tmax, presenter)
                reason = self._decode(loop)
            except KeyboardInterrupt:  # a second Ctrl-C
                saver.finish(self._stop.reason or "it was interrupted", with_report=False)
                raise
            except BaseException as error:
                saver.finish(f"an error occurred: {cause_of(error)}")
                raise
            saver.finish(reason)
        if recorder and recorder.failure:
            raise recorder.failure
        return SessionResult(
            stream.decoder, decisions, stream.assessment, reason, saver.model, saver.report
        )

    def _self_paced(self) -> SelfPaced | None:
        """Return the settings of self-paced use, fitted to the person's rest if that is asked."""
        options = self._options
        if options.false_rate is None:
            return options.self_paced
        if not is_fitted(self._decoder):
            model = if_python("decoder", option("model"))
            raise ValueError(
                f"{option('false_rate')} needs the {model} of a cued session with this person."
            )
        if not options.rest:
            raise ValueError(
                f"{option('false_rate')} needs this person's rest. Name it with {option('rest')}."
            )
        tapes = []
        for path in map(Path, options.rest):
            if (path / RECORDING_FILE).is_file():  # a session's own needs no options to be read
                events = options.events or remembered_events(self._decoder)
                reading = {"events": events, "kb": self._decoder.kb_}
                tapes.append(read_rest(path / RECORDING_FILE, reading))
            else:
                tapes.append(read_rest(path, file_options(self._source, self._decoder, options)))
        self._messages.tell(f"Measuring rest in {listing(tape.name for tape in tapes)}.")
        pace = fit_self_paced(self._decoder, tapes, options.false_rate, pace=options.self_paced)
        threshold = option("threshold", _brief(pace.threshold))
        dwell = option("dwell", _brief(pace.dwell))
        self._messages.tell(
            f"For {options.false_rate:g} false activations a minute: {threshold} {dwell}. This "
            "holds while the cap stays on."
        )
        return pace

    def _serve_pages(self) -> Display | None:
        port = self._options.page
        if port is None and not self._protocol_file:
            return None
        end = partial(self._stop.request, "it was ended on the operator's page")
        display = Display(DEFAULT_PORT if port is None else port, end)
        self._opened.callback(display.close)
        self._messages.tell(f"The operator's page is at {display.url}")
        self._messages.tell(f"The participant's window is at {display.participant_url}")
        self._messages.show_on(display.notify)
        return display

    def _settle_classes(self, events: Any) -> Classes:
        """Give the decoder its classes, unless it or its prior has some."""
        decoder = self._decoder
        if not is_fitted(decoder) and decoder.classes is None and not decoder.prior:
            named = named_classes(events) or self._protocol.classes
            decoder.set_params(classes=list(named or self._paradigm.default_classes))
        return classes_of(decoder, events)

    def _network_outputs(
        self, feed: Feed, choices: dict[Any, str], expected: Paradigm
    ) -> list[Output]:
        outputs = []
        if self._options.udp is not None:
            outputs.append(udp_output(self._options.udp, self._messages.tell, self._opened))
        publishes = self._options.lsl
        if publishes is None:
            publishes = isinstance(self._source, LslStream)
        if publishes:
            outputs += lsl_outputs(feed.signal.name, choices, expected)
        return outputs

    def _presenter(
        self, feed: Feed, codes: CueCodes, tmin: float, tmax: float
    ) -> tuple[Presenter | None, float]:
        """Return what presents the cues, if the session may, and the `tmax` that suits it."""
        can_cue = self._display and not (feed.is_recorded or self._pace) and codes.markers()
        if why_no_protocol(self._paradigm) or not (self._protocol_file or can_cue):
            return None, tmax
        notify = self._messages.tell
        protocol = with_cued_classes(self._protocol, list(codes.markers()))
        is_fixed = is_fitted(self._decoder) or self._options.tmax is not None
        protocol, tmax = reconcile(protocol, tmin, tmax, is_fixed or bool(feed.span), notify)
        path = self._folder / PROTOCOL_FILE if self._folder else None
        return Presenter(protocol, codes.markers(), feed.signal.now, notify, path), tmax

    def _stream(self, feed: Feed, tmin: float, tmax: float, is_shown: bool) -> StreamingDecoder:
        options = self._options
        feedback = options.feedback
        has_interim = is_shown and LIVE_KINDS[self._paradigm.signal].is_sustained
        if feedback is None and has_interim and not self._pace and math.isfinite(feed.speed):
            feedback = _FEEDBACK_SECONDS * max(feed.speed, 1)
        parting = self._parting
        if feed.is_recorded and self._has_flashes:  # markers now end each selection
            parting = Parting(pause=math.inf)
        return StreamingDecoder(
            self._decoder,
            feed.signal.info,
            events=feed.events,
            tmin=tmin,
            tmax=tmax,
            self_paced=self._pace,
            min_confidence=options.min_confidence,
            stop_at=options.stop_at,
            feedback=feedback,
            pause=parting.pause,
            repetitions=parting.repetitions,
            learn=options.learn,
            n_labelled=options.n_labelled,
            new_session=options.false_rate is None,  # that rate holds for the model's own reference
            realtime=feed.speed <= 1,
            notify=self._messages.tell,
        )

    def _start_recording(self, feed: Feed) -> Recorder | None:
        if not self._folder:
            return None
        clear(self._output, self._protocol_file, is_fitted(self._decoder))
        self._messages.open_log(self._folder)
        return Recorder(self._folder, feed.signal.info, self._messages.tell)

    def _announce(
        self, feed: Feed, codes: CueCodes, tally: Tally, tmax: float, presenter: Presenter | None
    ) -> None:
        if self._display:
            self._display.begin(
                feed.signal,
                codes,
                tally,
                tmax=tmax,
                pace=self._pace,
                presenter=presenter,
                recording=str(self._folder) if self._folder else None,
                decoder=self._decoder,
            )
        how_to_end = " Ctrl-C ends the session." if is_main_thread() else ""
        what = (
            "a symbol for each selection" if self._has_flashes else ", ".join(codes.names.values())
        )
        self._messages.tell(f"Decoding {what}.{how_to_end}")

    def _decode(self, loop: ChunkLoop) -> str:
        """Run the loop, and return why it ended."""
        loop.run(self._stop.is_made)
        if self._stop.reason:
            return self._stop.reason
        if loop.is_complete:
            return "the protocol is complete"
        return f"{loop.source.name} has no more samples"


def _recordings(source: Input, options: SessionOptions) -> list[object]:
    """Return what may be the files of signal that a session reads."""
    rest = [file for path in options.rest for file in (path, Path(path) / RECORDING_FILE)]
    return [getattr(source, "recording", None), getattr(source, "board_file", None), *rest]


def _brief(number: float) -> float:
    """Return a whole number as one, so that it prints without a decimal point."""
    return int(number) if number.is_integer() else number
