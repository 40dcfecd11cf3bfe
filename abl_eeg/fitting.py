"""One fit from start to finish: prepare, run the loop, check the outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.trials import Trials
from abl_eeg.errors import RuleError, RuleWarning, listing, warn
from abl_eeg.features.eyes import frontal_channels, shuffle_frontal_slow
from abl_eeg.fitted import Fitted
from abl_eeg.loop import Loop
from abl_eeg.perception.calibration import Tempered
from abl_eeg.perception.registry import make_perception
from abl_eeg.preparation import Prepared
from abl_eeg.progress import progress
from abl_eeg.reasoning import diagnosis
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.probes import spread
from abl_eeg.reasoning.revision import Revision
from abl_eeg.task import make_task

STRATEGIES = ("abduction", "self_training")
# The share of the decision's variance that may come from frontal slow activity without a warning.
EYE_SHARE = 0.2
EYE_CHECK_TRIALS = 64


@dataclass
class Settings:
    """The decoder's parameters that shape training."""

    perception: Any
    perception_params: dict[str, Any]
    rounds: int
    strategy: str
    learn_weights: bool
    group_rules: bool
    seed: int
    device: str
    verbose: bool


def fit(trials: Trials, prepared: Prepared, settings: Settings) -> Fitted:
    """Train a model on prepared trials."""
    reasoner, given, measurement = prepared.reasoner, prepared.given, prepared.measurement
    abducing = settings.rounds > 0 and settings.strategy == "abduction"
    evidence = _first_evidence(prepared) if abducing else None
    if evidence is None and (given == NO_LABEL).all():
        raise ValueError(
            "no trial is labelled, and only rules can learn without labels. Give some labels, or "
            "use strategy='abduction' with rounds above 0."
        )
    task = make_task(reasoner, settings.seed, settings.device, settings.verbose)
    model = Tempered(make_perception(settings.perception, task, settings.perception_params))
    loop = Loop(model, measurement, given, settings.rounds)

    def unrevised(guesses: np.ndarray) -> Revision:
        silence = Evidence.silence(len(given), task.n_classes)
        return Revision(guesses, silence, reasoner.starting_weights(), given)

    if evidence is not None:
        rng = np.random.default_rng(settings.seed)
        switches = settings.learn_weights, settings.group_rules
        rounds = loop.abduce(reasoner, prepared.pool, evidence, rng, *switches)
    elif settings.rounds and not abducing:
        rounds = map(unrevised, loop.self_train())
    else:
        loop.supervise()
        rounds = iter(())
    history: list[dict[str, Any]] = []
    revision = None
    for revision in progress(rounds, "rounds", settings.verbose, settings.rounds):
        history.append(_summary(len(history) + 1, revision))
    revision = revision or unrevised(model.predict_proba(measurement))

    last_group = prepared.pool.reference_trials(prepared.groups[-1])
    metadata = {} if trials.metadata is None else {str(k): v for k, v in trials.metadata.items()}
    fitted = Fitted(
        prepared.classes,
        prepared.meter,
        reasoner,
        model,
        revision,
        evidence is not None,
        prepared.references[prepared.groups[-1]],
        spread(reasoner.energies(measurement.power[last_group], revision.weights)),
        prepared.groups,
        history,
        {key: metadata[key].tolist() for key in ("file", "onset") if key in metadata},
        sorted(set(metadata) & reasoner.program.atoms) if reasoner.reads_info else [],
        model.perception.features(measurement).astype(np.float32),
        trials.simulated,
        (measurement, prepared.references),
    )
    diagnosis.warn_of_conflicts(reasoner, revision)
    _warn_of_eyes(fitted, prepared, last_group[:EYE_CHECK_TRIALS])
    return fitted


def _first_evidence(prepared: Prepared) -> Evidence | None:
    """Try the rules before any training, so that a fault costs no time. None if none applies."""
    reasoner, given = prepared.reasoner, prepared.given
    with reasoner.consult_pool(prepared.pool, reasoner.starting_weights()) as consultation:
        evidence = consultation.evidence()
    unlabelled = (given == NO_LABEL).all()
    only_group_rules = reasoner.has_group_rules and not reasoner.has_trial_rules
    if not len(evidence.trial) and (unlabelled or not only_group_rules):
        cause = diagnosis.why_no_rule_applies(reasoner)
        if unlabelled:
            raise RuleError(cause)
        warn(f"{cause} Only the labelled trials are used.", RuleWarning)
        if not all(source.shipped for source in reasoner.program.sources):
            diagnosis.warn_of_gaps(reasoner, evidence, consultation.missed)
        return None
    if unlabelled and evidence.forbidden().all():
        raise RuleError("the rules forbid every label of every trial. Loosen them, or give labels.")
    diagnosis.warn_of_gaps(reasoner, evidence, consultation.missed)
    return evidence


def _summary(number: int, revision: Revision) -> dict[str, Any]:
    revisable = (revision.given == NO_LABEL) & ~revision.impossible()
    costs = revision.costs()[np.arange(len(revisable)), revision.labels()]
    return {
        "round": number,
        "changed": int(revision.changed().sum()),
        "tipped": len({term[0] for term in revision.group_terms}),
        "excluded": int(revision.impossible().sum()),
        "confidence": float(revision.confidence()[revisable].mean()) if revisable.any() else 1.0,
        "cost": float(costs[revisable].sum()),
        "violation": float(sum(revision.violations.values())),
    }


def _warn_of_eyes(fitted: Fitted, prepared: Prepared, rows: np.ndarray) -> None:
    """Hand the frontal slow activity round among trials, and see how far the decisions move."""
    layout, frontal = fitted.meter.layout, frontal_channels(fitted.meter.layout)
    if not frontal.any():
        return
    real = prepared.measurement[rows]
    shuffled = fitted.meter.describe(shuffle_frontal_slow(real.signals, layout), fitted.reference)
    metadata = None if prepared.pool.metadata is None else prepared.pool.metadata.iloc[rows]
    before, after = (fitted.judge_measured(m, metadata).probabilities() for m in (real, shuffled))
    share = np.square(after - before).mean() / max(2 * before.var(axis=0).mean(), 1e-12)
    if share > EYE_SHARE:
        warn(
            f"about {min(share, 1):.0%} of the decision rests on frontal slow activity "
            f"({listing(np.array(layout.ch_names)[frontal], 4)}), which is probably the eyes and "
            "not imagery. Try remove_eyes=True, or drop those channels and any rule on them.",
            RuleWarning,
        )
