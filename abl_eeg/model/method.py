"""A decoder's parameters, and the untrained model and session that they give for some trials."""

from dataclasses import dataclass, replace
from typing import Any

from abl_eeg.abduction.preparation import TrainingSet, bind, measure, trial_labels
from abl_eeg.calibration.stacking import RULES, Stack
from abl_eeg.data.labels import Classes
from abl_eeg.data.trials import Trials
from abl_eeg.model.group_prior import GroupPrior
from abl_eeg.model.network_priors import model_spec
from abl_eeg.model.prediction import USES
from abl_eeg.model.sources import Networks, added_sources
from abl_eeg.model.state import Model, Session
from abl_eeg.perception.base import ModelSpec, Perception
from abl_eeg.perception.registry import make_perception
from abl_eeg.perception.scored import ScoredModel
from abl_eeg.rules.program import Program
from abl_eeg.settings import Settings


@dataclass(frozen=True)
class Method:
    """How to learn: the parameters of `AbductiveDecoder`, checked, with their files read."""

    perception: Any
    perception_params: dict[str, Any]
    program: Program
    rounds: int
    strategy: str
    learn_weights: bool
    group_rules: bool
    search: str
    remove_eyes: bool
    seed: int
    device: str
    verbose: bool
    settings: Settings
    prior: GroupPrior | None
    random_state: Any = None

    def untrained(
        self, trials: Trials, y: Any, groups: Any, classes: Any
    ) -> tuple[TrainingSet, Model, Session]:
        """Measure trials, and return them with a model and a session that have learned nothing.

        The trials come back in the order of recording.
        """
        prior = self.prior
        if prior and classes is None and len(set(trial_labels(trials, y)) - {None}) < 2:
            classes = prior.classes.as_declared
        task = bind(
            trials, y, groups, classes=classes, program=self.program, settings=self.settings
        )
        layout = task.reasoner.layout
        spec = model_spec(task, seed=self.seed, device=self.device, verbose=self.verbose)
        if prior:
            prior.check(layout, task.classes)
            task = replace(task, reasoner=prior.with_weights(task.reasoner))
        learner = ScoredModel.untrained(self.new_network(spec, task.classes))
        networks = Networks(added_sources(layout, task.classes, prior), learner)
        eye_seed = self.seed if self.remove_eyes else None
        training = measure(task, eye_seed=eye_seed, needs_signals=networks.read_signals)
        training = training.in_recording_order()
        model = Model(
            classes=training.classes,
            extractor=training.extractor,
            reasoner=training.reasoner,
            settings=self.settings,
            networks=networks,
            weights=training.reasoner.starting_weights(),
            uses_rules=self.rounds > 0 and self.strategy == "abduction",
            learns_weights=self.learn_weights,
            group_prior=prior,
        )
        return training, model, _first_session(training, model)

    def new_network(self, spec: ModelSpec, classes: Classes) -> Perception:
        """Build the network, which starts from the prior's where it can."""
        network = make_perception(self.perception, spec, dict(self.perception_params))
        if self.prior:
            self.prior.pretrain(network, classes)
        return network


def _first_session(training: TrainingSet, model: Model) -> Session:
    """Return a session in which the rules count as written. It continues the last group."""
    as_written = Stack.of_rules_alone([RULES, *model.networks.names], len(model.classes.values))
    return Session(
        reference=training.references[training.groups[-1]],
        typical=training.typical(model.weights),
        class_prior=model.class_prior,
        stacks=dict.fromkeys(USES, as_written),
    )
