"""`abl-eeg demo`."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

from abl_eeg._utils.errors import collected_warnings
from abl_eeg._utils.files import refuse_to_overwrite
from abl_eeg.cli.session import run_in_terminal
from abl_eeg.data.simulation import simulate
from abl_eeg.data.trials import as_trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.protocols import keep_labels
from abl_eeg.io.datasets import load_dataset
from abl_eeg.live import Decision, Replay, SessionOptions
from abl_eeg.live.page import DEFAULT_PORT
from abl_eeg.live.playback import Tape

SHOWN_REVISIONS = 3
LIVE_TRIALS = 40


def run(args: Namespace) -> None:
    """Hide most labels, recover them, and tell how some of them came to be revised."""
    if args.live:
        return _run_live(args)
    if args.speed or args.page is not None:
        raise ValueError("--speed and --page go with --live.")
    if args.report and not args.overwrite:
        refuse_to_overwrite(args.report)
    if args.physionet is None:
        if args.data_dir:
            raise ValueError("--data-dir goes with --physionet SUBJECT.")
        epochs = simulate(effect=0.45, random_state=args.seed)
        share = 0.01
        kind = "simulated"
        print(
            "A simulated subject. These figures show that the loop runs, not how well it decodes."
        )
    else:
        epochs = load_dataset("physionet-lr", args.physionet, args.data_dir)
        share = 0.1
        kind = "real"
        print(f"PhysioNet subject {args.physionet}, imagining the left or the right hand.")
    truth = np.array(as_trials(epochs).event_names, object)
    given = keep_labels(truth, share, np.random.default_rng(args.seed))
    decoder = AbductiveDecoder(random_state=args.seed, verbose=not args.quiet)
    with collected_warnings():  # the assessment below says it all
        table = decoder.fit(epochs, given).revisions_.assign(truth=truth)
    hidden = table[table["given"].isna()]
    revised = table[table["revised"]]

    print(f"\n{decoder.assess()}\n\nAccuracy on the {len(hidden)} trials whose labels were hidden:")
    for stage, column in (("before", "first_guess"), ("after", "revised_label")):
        print(
            f"  {stage + ' abduction':17} {hidden[column].eq(hidden['truth']).mean():.1%} ({kind})"
        )
    heading = " The surest:" if len(revised) else ""
    print(f"\nFirst guesses revised: {len(revised)}.{heading}")
    for trial in revised.nlargest(SHOWN_REVISIONS, "confidence")["trial"]:
        print(f"\n{decoder.explain(trial).story}\nIts hidden label was {truth[trial]}.")
    if args.report:
        print(f"\nWrote {decoder.report(args.report, truth)}.")


def _run_live(args: Namespace) -> None:
    """Replay the simulated subject to a decoder that starts from the rules alone."""
    if args.physionet is not None or args.data_dir or args.report:
        raise ValueError("--live plays the simulated subject. For a recording, use abl-eeg replay.")
    print("A simulated subject. This shows that live decoding runs, not how well it decodes.")
    # Only each trial's first four seconds are decoded; the rest is the pause before the next cue.
    epochs = simulate(LIVE_TRIALS, seconds=6, effect=0.4, random_state=args.seed)
    tape = replace(Tape.of_epochs("simulated subject", epochs), span=None)
    options = SessionOptions(page=DEFAULT_PORT if args.page is None else args.page)
    decoder = AbductiveDecoder(verbose=False)
    run_in_terminal(Replay(tape, speed=args.speed or 1.0), decoder, options, _sentence)


def _sentence(decision: Decision) -> str:
    outcome = decision.label or "no decision"
    return f"{decision.time:4.0f} s  cue {decision.cue:10}  {outcome:11}  {decision.reason}"
