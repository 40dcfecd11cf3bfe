"""`abl-eeg explain`."""

from argparse import Namespace

from abl_eeg.cli.saved import epochs_for, load_model
from abl_eeg.data.trials import as_trials
from abl_eeg.inspection.explanation import explain
from abl_eeg.model.prediction import predict

SHOWN = 10


def run(args: Namespace) -> None:
    """Print the reasons for some trials: by default the surest revisions, or all new trials.

    With hidden values, the default is the reason for each value.
    """
    decoder = load_model(args.model, args.trusted, args.device)
    epochs = epochs_for(decoder, args) if args.recordings else None
    if args.adapt:
        if epochs is None:
            raise ValueError("--adapt goes with recordings. Name them after the model.")
        decoder.adapt(epochs)
    if decoder.state_.model.has_hidden_values and not args.trials:
        values = decoder.abduced_ if epochs is None else decoder.abduce(epochs)
        print(*values["reason"], "Explain single trials with --trials.", sep="\n\n")
        return
    count = len(decoder.revisions_ if epochs is None else epochs)
    if strays := [trial for trial in args.trials or () if not 0 <= trial < count]:
        raise ValueError(f"there is no trial {strays[0]}; they run from 0 to {count - 1}.")
    trials = args.trials or range(count)
    if epochs is None and not args.trials:
        table = decoder.revisions_
        trials = table[table["revised"]].nlargest(SHOWN, "confidence")["trial"].tolist()
        print(f"{table['revised'].sum()} first guesses were revised. Choose others with --trials.")
    state = decoder.state_
    subject = (
        state.record if epochs is None else predict(state.model, state.session, as_trials(epochs))
    )
    for explanation in explain(state.model, subject, trials):
        print(explanation, end="\n\n")
