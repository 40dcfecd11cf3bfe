"""What a model file holds under which key. See docs/reference/model-file.md.

The keys here are the format. Renaming an attribute changes the right side of an entry, never the
left; a change of meaning needs a new version, and a step in `upgrades`.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from torch import nn

from abl_eeg._utils.errors import ArgumentError
from abl_eeg.abduction.revision import Revision
from abl_eeg.abduction.turning_points import TurningPoint
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.posterior import Calibration
from abl_eeg.calibration.stacking import Stack
from abl_eeg.data.labels import Classes
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.extraction import FeatureExtractor, Measurement, Reference
from abl_eeg.features.layout import Bands, Layout
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.group_prior import transferred, with_group_weights
from abl_eeg.model.state import BaseWeights, GroupPrior, Session, SessionPrior, TrainedState
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.perception.adapters import SklearnPerception
from abl_eeg.perception.base import ModelSpec, Perception
from abl_eeg.perception.registry import make_perception, perception_name
from abl_eeg.perception.scored import ScoredModel
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import Weights
from abl_eeg.rules.knowledge import quiet_program
from abl_eeg.rules.reasoner import Reasoner
from abl_eeg.rules.sources import Source
from abl_eeg.settings import Settings

VERSION = 3


class Record:
    """One class's entries: ``key="attribute"``, or ``key=("attribute", Record)`` if nested."""

    def __init__(self, kind: type, /, **entries: "str | tuple[str, Record]") -> None:
        self._kind = kind
        self._entries = {k: (e, None) if isinstance(e, str) else e for k, e in entries.items()}

    def write(self, thing: Any) -> Any:
        """Return the entries of an instance, or None for None."""
        if thing is None:
            return None
        values = thing if isinstance(thing, dict) else vars(thing)
        return {
            key: inner.write(values[name]) if inner else values[name]
            for key, (name, inner) in self._entries.items()
        }

    def read(self, stored: Mapping[str, Any] | None, **unstored: Any) -> Any:
        """Build an instance from its entries, and from the attributes that it has no entry for."""
        if stored is None:
            return None
        attributes = {
            name: inner.read(stored[key]) if inner else stored[key]
            for key, (name, inner) in self._entries.items()
        }
        return self._kind(**attributes, **unstored)


SOURCE = Record(Source, name="name", text="text", shipped="shipped")
CLASSES = Record(Classes, values="values", names="names")
BANDS = Record(Bands, eeg="eeg", rhythms="rhythms", muscle="muscle", others="others")
LAYOUT = Record(
    Layout,
    ch_names="ch_names",
    ch_types="ch_types",
    recorded="recorded",
    ignored="ignored",
    sfreq="sfreq",
    tmin="tmin",
    n_times="n_times",
    frequencies="frequencies",
    bands=("bands", BANDS),
    segment_seconds="segment_seconds",
    eyes="eyes",
    sites="sites",
)
EXTRACTOR = Record(
    FeatureExtractor, layout=("layout", LAYOUT), time_prior="time_prior", eye_filter="eye_filter"
)
ALIGNMENT = Record(
    Alignment,
    scale="scale",
    correlation="correlation",
    whitener="whitener",
    artefact_ratio="artefact_ratio",
)
REFERENCE = Record(
    Reference,
    alignment=("alignment", ALIGNMENT),
    power_floor="power_floor",
    mean_log_power="mean_log_power",
    band_whiteners="band_whiteners",
    mean_log_covariance="mean_log_covariance",
    limits="limits",
)
PRIORS = Record(
    ModelSpec,
    n_classes="n_classes",
    channel_prior="channel_prior",
    frequency_prior="frequency_prior",
    time_prior="time_prior",
    mirror="mirror",
    seed="seed",
    is_pooled="is_pooled",
    is_pretrained="is_pretrained",
)
EVIDENCE = Record(
    Evidence,
    n_classes="n_classes",
    energies="energies",
    rules="rules",
    trial="trial",
    label="label",
    rule="rule",
    clause="clause",
    strength="strength",
    forbids="forbids",
    reads="reads",
    ruled_out="ruled_out",
)
WEIGHTS = Record(
    Weights,
    elements="elements",
    times="times",
    offsets="offsets",
    rules="rules",
    parameters="parameters",
)
REVISION = Record(
    Revision,
    network="network",
    evidence=("evidence", EVIDENCE),
    weights=("weights", WEIGHTS),
    given="given",
    temperature="temperature",
    drift="drift",
    group_terms="group_terms",
    violations="violations",
    searched="searched",
    source_logits="source_logits",
)
MEASUREMENT = Record(
    Measurement,
    trial="trial",
    signals="signals",
    power="power",
    covariances="covariances",
    measures="measures",
)
HELD_OUT = Record(
    HeldOut,
    scores="scores",
    fixed="fixed",
    halves="halves",
    labels="labels",
    sample_weight="sample_weight",
)
TRIALS = Record(
    StoredTrials,
    measurement=("measurement", MEASUREMENT),
    held_out=("held_out", HELD_OUT),
    ruled_out="ruled_out",
    metadata="metadata",
)
SESSION_PRIOR = Record(
    SessionPrior,
    relative_weights="relative_weights",
    posterior="posterior",
    class_prior="class_prior",
    network_variance="network_variance",
    effective_size="effective_size",
)
CALIBRATION = Record(
    Calibration,
    relative_weights="relative_weights",
    posterior="posterior",
    accuracy="accuracy",
    low="low",
    high="high",
)
STACK = Record(Stack, weights="weights", offsets="offsets", temperature="temperature")
STACKS = Record(dict, both=("both", STACK), network=("network", STACK), rules=("rules", STACK))
SESSION = Record(
    Session,
    number="number",
    reference=("reference", REFERENCE),
    spread="spread",
    typical="typical",
    trials=("trials", TRIALS),
    n_trials="n_trials",
    n_labelled="n_labelled",
    prior=("prior", SESSION_PRIOR),
    calibration=("calibration", CALIBRATION),
    class_prior="class_prior",
    stacks=("stacks", STACKS),
    concerns="concerns",
)
BUFFER = Record(
    ReplayBuffer,
    trials=("trials", TRIALS),
    sessions="sessions",
    numbers="numbers",
    recent="recent",
    n_in_session="n_in_session",
    reference_size="reference_size",
    is_training_set="is_training_set",
)
BASE_WEIGHTS = Record(BaseWeights, weights=("weights", WEIGHTS), effective_size="effective_size")
MODEL = Record(ScoredModel, mixing="mixing", bias="bias")
GROUP_PRIOR = Record(
    GroupPrior, classes=("classes", CLASSES), gains="gains", reliability="reliability"
)
TURNING_POINT = Record(
    TurningPoint,
    trial="trial",
    kind="kind",
    rule="rule",
    place="place",
    read="read",
    helpers="helpers",
)
STATE = Record(
    TrainedState,
    classes=("classes", CLASSES),
    weights=("weights", WEIGHTS),
    rule_kinds="rule_kinds",
    uses_rules="uses_rules",
    learns_weights="learns_weights",
    drift_trials="drift_trials",
    revision=("revision", REVISION),
    held_out_logits="held_out_logits",
    first_guesses="first_guesses",
    labels_by_round="labels_by_round",
    groups="groups",
    history="history",
    origins="origins",
    features="features",
    info_keys="info_keys",
    simulated="simulated",
    concerns="concerns",
    buffer=("buffer", BUFFER),
    base_weights=("base_weights", BASE_WEIGHTS),
)


def write(state: TrainedState, params: dict[str, Any]) -> dict[str, Any]:
    """Return the manifest of a trained state and its decoder's parameters."""
    is_adapted = state.training_session.number != state.session.number
    return STATE.write(state) | {
        "parameters": _write_parameters(params),
        "settings": asdict(state.extractor.settings),
        "rules": [SOURCE.write(source) for source in state.reasoner.program.sources],
        "extractor": EXTRACTOR.write(state.extractor),
        "priors": PRIORS.write(state.perception.spec),
        "perception_options": state.perception.options,
        "models": [_write_model(model) for model in state.models[state.first_own_source - 1 :]],
        "turning_points": [TURNING_POINT.write(point) for point in state.turning_points],
        "group_prior": state.group_prior and write_group_prior(state.group_prior),
        "session": SESSION.write(state.session),
        "training_session": SESSION.write(state.training_session) if is_adapted else None,
    }


def write_group_prior(prior: GroupPrior) -> dict[str, Any]:
    """Return the entries of a prior, whose network has a layout and settings of its own."""
    perception = prior.model.perception
    own = {"own": "sklearn" if isinstance(perception, SklearnPerception) else "torch"}
    return GROUP_PRIOR.write(prior) | {
        "kind": perception_name(perception) or own,
        "layout": LAYOUT.write(perception.spec.layout),
        "settings": asdict(perception.spec.settings),
        "priors": PRIORS.write(perception.spec),
        "perception_options": perception.options | perception.build_options(),
        "model": _write_model(prior.model),
    }


def _write_model(model: ScoredModel) -> dict[str, Any]:
    return MODEL.write(model) | {
        "perception": model.perception.state() if model.is_trained else None
    }


def _read_group_prior(stored: dict[str, Any], own_model: Any, device: str) -> GroupPrior:
    layout, settings = LAYOUT.read(stored["layout"]), Settings(**stored["settings"])
    spec = PRIORS.read(
        stored["priors"], layout=layout, settings=settings, device=device, verbose=False
    )
    model = _read_model(
        stored["model"], stored["kind"], stored["perception_options"], spec, own_model
    )
    return GROUP_PRIOR.read(stored, model=model)


def read(
    manifest: dict[str, Any], own_model: Any, *, trusted: bool, device: str
) -> tuple[TrainedState, dict[str, Any]]:
    """Return the trained state and the decoder's parameters from an upgraded manifest."""
    settings, params = Settings(**manifest["settings"]), dict(manifest["parameters"])
    extractor = EXTRACTOR.read(manifest["extractor"], settings=settings)
    layout = extractor.layout
    program = quiet_program([SOURCE.read(source) for source in manifest["rules"]], trusted)
    spec = PRIORS.read(
        manifest["priors"], layout=layout, settings=settings, device=device, verbose=False
    )
    options = manifest["perception_options"] | (params["perception_params"] or {})
    models = [
        _read_model(m, params["perception"], options, spec, own_model) for m in manifest["models"]
    ]
    classes, prior = CLASSES.read(manifest["classes"]), manifest["group_prior"]
    if prior:
        prior = _read_group_prior(prior, own_model, device)
        models.insert(0, transferred(prior, layout, classes))
    if isinstance(params["classes"], dict):
        params["classes"] = dict(params["classes"]["pairs"])
    if not isinstance(params["perception"], str):
        stored = getattr(models[-1].perception, "estimator_", None)
        params["perception"] = stored if own_model is None else own_model
    params["settings"] = settings if params["settings"] else None
    session = SESSION.read(manifest["session"])
    state = STATE.read(
        manifest,
        extractor=extractor,
        reasoner=with_group_weights(Reasoner(program, layout, classes.names), prior),
        models=tuple(models),
        group_prior=prior,
        turning_points=[TURNING_POINT.read(point) for point in manifest["turning_points"]],
        session=session,
        training_session=SESSION.read(manifest["training_session"]) or session,
    )
    return state, params | {"prior": prior}


def _write_parameters(params: dict[str, Any]) -> dict[str, Any]:
    """These keys are the constructor's arguments, which never change their names."""
    stored = {
        name: value for name, value in params.items() if name not in ("kb", "device", "prior")
    }
    perception, classes = params["perception"], params["classes"]
    if not isinstance(perception, str):
        stored["perception"] = {"own": "torch" if isinstance(perception, nn.Module) else "sklearn"}
    if isinstance(classes, Mapping):  # JSON would turn numeric keys into text
        stored["classes"] = {"pairs": list(classes.items())}
    elif classes is not None:
        stored["classes"] = list(classes)
    if params["ch_names"] is not None:
        stored["ch_names"] = list(params["ch_names"])
    if not isinstance(params["random_state"], int | np.integer):
        stored["random_state"] = None
    return stored | {"settings": params["settings"] is not None}


def _read_model(
    stored: dict[str, Any], kind: Any, options: dict[str, Any], spec: ModelSpec, own_model: Any
) -> ScoredModel:
    if kind == {"own": "torch"} and not isinstance(own_model, nn.Module):
        raise ArgumentError(
            "this model holds the weights of a user-defined torch module, but not its code. "
            "Pass such a module: AbductiveDecoder.load(path, perception=module)."
        )
    if kind == {"own": "sklearn"}:
        perception: Perception = SklearnPerception(spec, own_model, **options)
    else:
        perception = make_perception(kind if isinstance(kind, str) else own_model, spec, options)
    try:
        if stored["perception"] is not None:
            perception.restore(stored["perception"])
    except RuntimeError as error:
        blame = ValueError if isinstance(kind, str) else ArgumentError
        raise blame(f"the saved weights do not fit this network: {error}") from error
    return MODEL.read(stored, perception=perception)
