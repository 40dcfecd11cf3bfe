"""`abl-eeg study`."""

from argparse import Namespace

from abl_eeg._utils.errors import listing
from abl_eeg.cli.fit import new_decoder
from abl_eeg.cli.options import load_options, words
from abl_eeg.evaluation.studies.runner import study


def run(args: Namespace) -> None:
    """Run the study and print its table. Whatever failed is an error, once the rest is written."""
    found = study(
        args.manifest,
        args.out,
        new_decoder(args),
        subjects=words(args.subjects),
        data_dir=args.data_dir,
        load_options=load_options(args),
        n_jobs=args.jobs,
        scheduler=args.scheduler,
        verbose=not args.quiet,
    )
    print(f"{found}\n\nOpen {found.index}.")
    if found.group_model:
        print(f"The group model is {found.group_model}.")
    failures = found.failures
    if len(failures):
        raise ValueError(
            f"{len(failures)} of {len(found.table)} people failed: {listing(failures['subject'])}. "
            f"First: {failures['error'].iloc[0]} The others are done, and are kept for a new run."
        )
    if not found.group_model:
        raise ValueError(f"the people's reports are done. {found.notes[-1]}")
