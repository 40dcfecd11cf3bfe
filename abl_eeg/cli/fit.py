"""`abl-eeg fit`."""

from argparse import Namespace
from functools import partial

import mne

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.outputs import Content, output_folder
from abl_eeg.cli.options import knowledge_base, labelled_epochs, load_options, words
from abl_eeg.cli.saved import load_prior
from abl_eeg.data.labels import is_unlabelled
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation import fit_group
from abl_eeg.evaluation.labelling import artefact_sentence, save_revised_epochs
from abl_eeg.inspection.abduced import abduced_sentences, as_sheet
from abl_eeg.io.delimited_text import write_csv
from abl_eeg.io.manifests import is_manifest
from abl_eeg.live.session.folder import MODEL_FILE

_RESULTS = (MODEL_FILE, "revisions.csv", "weights.csv", "weights.pl", "report.html")
_EPOCHS = "revised-epo.fif"
_ABDUCED = "abduced.csv"


def run(args: Namespace) -> None:
    """Train, and write every result or none."""
    results = [*_RESULTS, _EPOCHS] if args.epochs else [*_RESULTS]
    if args.no_report:
        results.remove("report.html")
    with output_folder(args.out, [*results, _ABDUCED], args.overwrite, args.recordings) as folder:
        decoder = new_decoder(args)
        epochs = None
        if any(map(is_manifest, args.recordings)):
            decoder = _fit_manifest(decoder, args)
        else:
            epochs = labelled_epochs(args, kb=decoder.kb)
            hidden = _hide_labels(decoder, epochs) if args.hide_labels else None
            decoder.fit(epochs, hidden, groups=args.groups)
        if len(decoder.abduced_):
            results.append(_ABDUCED)
        writers: dict[str, Content] = {
            MODEL_FILE: decoder.save,
            "revisions.csv": decoder.export_revisions,
            "weights.csv": partial(write_csv, decoder.weights_.reset_index()),
            "weights.pl": decoder.export_weights,
            "report.html": decoder.report,
            _ABDUCED: partial(write_csv, as_sheet(decoder.abduced_)),
            _EPOCHS: partial(save_revised_epochs, decoder, epochs),
        }
        folder.replace({name: writers[name] for name in results})
    for name in writers:
        if name not in results and (args.out / name).exists():
            warn(f"{args.out / name} is from an earlier run, not from this model.", DataWarning)
    table = decoder.revisions_
    print(*abduced_sentences(decoder.abduced_), decoder.assess(), sep="\n")
    print(
        f"{len(table)} trials, {table['given'].notna().sum()} labelled, {table['revised'].sum()} "
        f"revised, {len(decoder.label_issues())} of the given labels suspect.\n"
        f"{artefact_sentence(table)}\n"
        f"Wrote {listing(results)} to {args.out}."
    )


def new_decoder(args: Namespace) -> AbductiveDecoder:
    """Return the unfitted decoder that the options describe."""
    method = {
        "perception": args.perception,
        "kb": knowledge_base(args.rules, args.trusted) if args.rules or not args.paper else None,
        "rounds": args.rounds,
        "remove_eyes": args.remove_eyes or None,
        "search": args.search,
    }
    make = partial(AbductiveDecoder.from_paper, args.paper) if args.paper else AbductiveDecoder
    return make(
        **{name: value for name, value in method.items() if value is not None},
        classes=words(args.classes),
        random_state=args.seed,
        device=args.device,
        verbose=not args.quiet,
        prior=load_prior(args),
    )


def _hide_labels(decoder: AbductiveDecoder, epochs: mne.BaseEpochs) -> list[None]:
    """Return no label for each trial. The decoder still learns which classes there are."""
    named = [name for name in epochs.event_id if not is_unlabelled(name)]
    if decoder.classes is None and len(named) > 1:
        decoder.set_params(classes=named)
    return [None] * len(epochs)


def _fit_manifest(decoder: AbductiveDecoder, args: Namespace) -> AbductiveDecoder:
    """Fit one model on all its people."""
    if len(args.recordings) > 1 or args.labels:
        raise ValueError(
            "a manifest must be the only input. List recordings in its column file, and label "
            "sheets in its column labels."
        )
    if args.hide_labels:
        raise ValueError("--hide-labels is for one person's recordings. Drop it, or name those.")
    if args.epochs:
        raise ValueError(
            "--epochs writes one person's trials, and a manifest pools several people. Drop it, or "
            "name one person's recordings."
        )
    return fit_group(
        args.recordings[0],
        decoder,
        groups=args.groups,
        load_options=load_options(args),
        verbose=not args.quiet,
    )
