"""`abl-eeg demo`."""

from argparse import Namespace

import numpy as np

from abl_eeg._utils.files import refuse_to_overwrite
from abl_eeg.data.simulation import simulate
from abl_eeg.data.trials import as_trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.protocols import keep_labels
from abl_eeg.io.datasets import load_dataset

SHOWN_REVISIONS = 3


def run(args: Namespace) -> None:
    """Hide most labels, then recover them without the rules and with them."""
    if args.report and not args.overwrite:
        refuse_to_overwrite(args.report)
    if args.physionet is None:
        if args.data_dir:
            raise ValueError("--data-dir goes with --physionet SUBJECT.")
        epochs, share, kind = simulate(random_state=args.seed), 0.03, "simulated"
        print(
            "A simulated subject. These figures show that the loop runs, not how well it decodes."
        )
    else:
        epochs, share, kind = (
            load_dataset("physionet-lr", args.physionet, args.data_dir),
            0.1,
            "real",
        )
        print(f"PhysioNet subject {args.physionet}, imagining the left or the right hand.")
    truth = np.array(as_trials(epochs).event_names, object)
    given = keep_labels(truth, share, np.random.default_rng(args.seed))
    hidden = np.array([label is None for label in given])
    print(f"{len(truth)} trials, {(~hidden).sum()} labelled. Accuracy on the rest:")

    guesses = []
    for rounds, stage in ((0, "before abduction"), (3, "after abduction")):
        decoder = AbductiveDecoder(rounds=rounds, random_state=args.seed, verbose=not args.quiet)
        guesses.append(decoder.fit(epochs, given).revisions_["revised_label"].to_numpy())
        print(f"  {stage:17} {np.mean(guesses[-1][hidden] == truth[hidden]):.1%} ({kind})")

    revised = decoder.revisions_[guesses[0] != guesses[1]]
    print(f"\nAbduction changed {len(revised)} labels. The surest of them, with reasons:")
    for trial in revised.nlargest(SHOWN_REVISIONS, "confidence")["trial"]:
        print(f"\nFirst guess {guesses[0][trial]}, truly {truth[trial]}. {decoder.explain(trial)}")
    if args.report:
        print(f"\nWrote {decoder.report(args.report, truth)}.")
