"""The scikit-learn estimator."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, estimator_html_repr

from abl_eeg._utils.errors import DeviceError, RuleWarning, listing, noted_warnings, warn
from abl_eeg._utils.files import StrPath, write_text
from abl_eeg._utils.inputs import checksum
from abl_eeg.abduction.hidden.summary import part_rows
from abl_eeg.abduction.preparation import trial_labels
from abl_eeg.abduction.revision import Revision
from abl_eeg.data.event_numbers import in_classes, warn_if_numbered_otherwise
from abl_eeg.data.habits import check_same_classes
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.reading import Reading
from abl_eeg.data.trials import Trials, as_trials
from abl_eeg.decoder import model_file
from abl_eeg.decoder.papers import paper_parameters
from abl_eeg.decoder.parameters import check_parameters
from abl_eeg.inspection import fit_warnings, tables
from abl_eeg.inspection.abduced import abduced, as_table
from abl_eeg.inspection.assessment import Assessment, assess
from abl_eeg.inspection.decisions import decisions
from abl_eeg.inspection.diagnostics import concerns
from abl_eeg.inspection.diagnostics.label_issues import label_issues
from abl_eeg.inspection.epochs import with_revised_labels
from abl_eeg.inspection.explanation import Explanation, explain
from abl_eeg.inspection.methods import methods_paragraph
from abl_eeg.inspection.overview import overview_html
from abl_eeg.io.delimited_text import write_csv
from abl_eeg.model import abducing, fitting, online, prediction
from abl_eeg.model.adapting import adapted
from abl_eeg.model.group_prior import GroupPrior
from abl_eeg.model.method import Method
from abl_eeg.model.provenance import remembered_reading
from abl_eeg.model.reloading import with_rules
from abl_eeg.model.reordering import in_given_order
from abl_eeg.model.state import DecoderState
from abl_eeg.model.transfer import as_group_prior
from abl_eeg.perception.devices import usable_device, warn_of_fallback
from abl_eeg.rules.knowledge import Rules, current_program, detached, user_files
from abl_eeg.settings import Settings


class AbductiveDecoder(ClassifierMixin, BaseEstimator):
    """Decode EEG from few labels, or none, with the help of Prolog rules.

    Parameters
    ----------
    perception : str, torch module or scikit-learn classifier
        "sse", "sstacnet", "csanet", "hbcinet", "transformer", "bert", "meet" or "tangent"; "none"
        leaves every decision to the rules. The default, "sse", is a ridge regression and a small
        transformer on wavelet power and covariances.
    kb : KnowledgeBase, str, path or list
        The rules, and any word lists as .txt files. Files are read again at each fit.
    classes : list or dict, optional
        Needed where the labels do not show every class. A dict names numeric labels, as in
        ``{1: "left_hand", 2: "right_hand"}``.
    rounds : int
        Rounds of the loop. With 0 only the labelled trials train the network, and no rule runs.
    random_state : int, numpy RandomState or None
    perception_params : dict, optional
        Options of the perception model, such as ``{"recipe": "paper"}``.
    strategy : {"abduction", "self_training", "semi_supervised"}
        Self-training uses the network's own confident pseudo-labels in place of the rules. The last
        leaves the unlabelled trials to the model: "sstacnet" has its pseudo-labels, and "hbcinet"
        its reconstruction.
    learn_weights, group_rules : bool
        Whether the rules' weights and tunable values learn, and whether `violation/3` rules act.
    remove_eyes : bool
        Remove eye artefacts from the EEG by ICA.
    sfreq : float, optional
        Sampling rate in Hz, for arrays. An array starts at the cue.
    ch_names : list of str, optional
        Channel names, for arrays.
    device : str
        "auto" takes a CUDA or MPS device that works, and otherwise the CPU.
    verbose : bool
        Show a progress bar on long work.
    settings : Settings, optional
        The hyperparameters, for experiments.
    prior : AbductiveDecoder, str or path, optional
        A decoder that was fitted on other people with the same classes, or its model file. It is
        one more source of scores, and learning starts from its weights. It is never changed.
    search : {"auto", "zoopt"}
        How `fit` finds the revised labels. "auto" solves exactly what it can, and leaves the rest
        to ZOOpt. "zoopt" searches from the network's labels by ZOOpt alone, as the paper does.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
    revisions_ : DataFrame
        A row per training trial, from the last round: `trial`, `group`, `given`, `pseudo_label`,
        `revised_label`, `changed`, `confidence` and the `rules` that favour the label; then the
        network's `first_guess` before any revision, and whether that was `revised`; the
        given label's `label_origin`; and whether it has an `artefact`, with the `artefact_cause`.
    abduced_ : DataFrame
        With hidden values, a row for each part in order: the `part`, its `value` and `confidence`,
        the `runners_up` with their probabilities, the value `without_words`, a `reason`, the
        value's `name`, and the part's `group`, `run` and `n_trials`. Otherwise it is empty.
    labels_by_round_ : DataFrame, shape (trials, 1 + rounds)
        Each trial's first guess, and its label after each round.
    history_ : DataFrame
        A row per round: the number of labels `changed`, changed by a group rule (`tipped`) and
        `excluded`; the mean `confidence`; the total `cost` and group-rule `violation`; the
        `solver` that ran, and its `evaluations` of labellings.
    weights_ : DataFrame, shape (channels, bands)
        The weight of each channel and band in the energies that the rules read; they sum to 1.
    channel_contributions_ : Series, shape (channels,)
        The same summed over bands. Zhong et al. call these two W and theta.
    rule_weights_ : Series, shape (rules,)
        Each rule's learned weight, times the rules' stacking weight if it reads the signal. It is
        negative if the labels reversed the rule.
    parameters_ : Series, shape (tunables,)
        The tuned value of each `tunable/4` of the rules.
    excluded_ : ndarray of int
        Trials for which the rules forbid every label. They were left out of training.
    kb_ : KnowledgeBase
        The rules as they were at the fit.
    perception_ : object
        The trained model; a neural one has its torch module in `network`.
    """

    def __init__(
        self,
        perception: Any = "sse",
        kb: Rules = "motor_imagery",
        classes: Sequence[Any] | Mapping[Any, str] | None = None,
        rounds: int = 3,
        random_state: int | np.random.RandomState | None = 0,
        *,
        perception_params: dict[str, Any] | None = None,
        strategy: str = "abduction",
        learn_weights: bool = True,
        group_rules: bool = True,
        remove_eyes: bool = False,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        device: str = "auto",
        verbose: bool = True,
        settings: Settings | None = None,
        prior: "AbductiveDecoder | GroupPrior | StrPath | None" = None,
        search: str = "auto",
    ) -> None:
        self.perception = perception
        self.kb = kb
        self.classes = classes
        self.rounds = rounds
        self.random_state = random_state
        self.perception_params = perception_params
        self.strategy = strategy
        self.learn_weights = learn_weights
        self.group_rules = group_rules
        self.remove_eyes = remove_eyes
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.device = device
        self.verbose = verbose
        self.settings = settings
        self.prior = prior
        self.search = search

    @classmethod
    def from_paper(cls, name: str, **params: Any) -> "AbductiveDecoder":
        """Return an unfitted decoder with a paper's network, recipe, strategy, rules and search.

        Parameters
        ----------
        name : {"sse_abl", "csanet", "sstacnet", "hbcinet"}
        **params
            Arguments of the constructor, which replace the paper's. `perception_params` are added
            to its recipe.

        Returns
        -------
        AbductiveDecoder
        """
        return cls(**paper_parameters(name, params))

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> "AbductiveDecoder":
        """Learn from labelled and unlabelled trials.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (trials, channels, times)
            In any unit.
        y : array-like, shape (trials,), optional
            Class labels; None, NaN, "" and -1 mean unlabelled, unless `classes` lists -1. By
            default, the events' names.
            A set, or a string such as "left_hand|right_hand", says that it is one of these.
        groups : array-like, shape (trials,), or str, optional
            Each trial's session or subject, or the metadata column that holds it. Each group is
            aligned to its own reference, and should hold a mix of classes. Cross-validation holds
            out whole groups where it can.

        Returns
        -------
        self
        """
        with noted_warnings() as warned:
            method = self._method()
            training, model, session = method.untrained(self._trials(X), y, groups, self.classes)
            state = concerns.after_fit(fitting.fit(method, training, model, session), training)
            state = in_given_order(state, training.measurement.trial)
            fit_warnings.warn_of_conflicts(state.model, state.record.revision)
        state = concerns.with_warnings(state, warned)
        fit_warnings.warn_of_overruled_rules(state.model, state.record.revision)
        fit_warnings.warn_of_assessment(assess(state))
        self._fit_params = self._parameters_of_model()
        self._set_state(state)
        return self

    def partial_fit(
        self, X: Any, y: Any = None, classes: Any = None, *, new_session: bool = False
    ) -> "AbductiveDecoder":
        """Learn from the next trials, from nothing or on top of what was learned before.

        Time and memory do not grow with the session. Group rules do not act, as the group is not
        yet complete. Afterwards `revisions_` and `explain` cover the replay buffer's trials.
        `abduced_` covers the whole stream, and later trials may correct its earlier values.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (trials, channels, times)
            One trial or many, in the order of recording.
        y : array-like, shape (trials,), optional
            As for `fit`.
        classes : list or dict, optional
            For the first call, if the constructor had none and `y` does not show them all. Later
            calls may only repeat them.
        new_session : bool
            These trials start another day or another cap: estimate a new reference.

        Returns
        -------
        self
        """
        trials = self._trials(X)
        is_first = not hasattr(self, "_state")
        if is_first:
            classes = self.classes if classes is None else classes
            state = online.untrained_state(self._method(), trials, y, classes)
        else:
            check_same_classes(classes, self._state.model.classes)
            state = self._state
            if online.has_revived_channels(state, trials):
                state = online.with_revived_channels(self._method(), state, trials)
        state = online.learn(
            replace(state, model=replace(state.model, learns_weights=self.learn_weights)),
            trials,
            y,
            new_session=new_session and not is_first,
            self_training=bool(self.rounds) and self.strategy == "self_training",
        )
        if is_first:
            self._fit_params = self._parameters_of_model()
        self._set_state(state)
        return self

    def reload_rules(self, kb: Rules = None) -> "AbductiveDecoder":
        """Predict with edited rules from now on, keeping what was learned.

        The session is calibrated and assessed again for them. `revisions_` and its explanations
        stay those of the earlier rules until the next `fit` or `partial_fit`.

        Parameters
        ----------
        kb : KnowledgeBase, str, path or list, optional
            By default the decoder's own files are read again.

        Returns
        -------
        self

        Raises
        ------
        RuleError
            For an error in the files. The old rules stay.
        ValueError
            If the bands or other measures have changed, which needs a new fit. The old rules stay.
        """
        state = self.state_
        if kb is None:
            kb = self.kb
            _warn_if_detached(state, kb)
        self._set_state(with_rules(state, current_program(kb)))
        self.kb = kb
        return self

    def adapt(self, X: Any) -> "AbductiveDecoder":
        """Use a new session as the reference for predictions. No labels are read.

        The confidence and `assess` then follow how separable this session's classes are.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (trials, channels, times)
            Twenty trials or more is best, with a mix of classes.

        Returns
        -------
        self
        """
        self._state = concerns.after_adapt(*adapted(self.state_, self._trials(X)))
        return self

    def predict_proba(self, X: Any, use: str = "both") -> np.ndarray:
        """Return class probabilities. A trial's answer does not depend on the other trials.

        A trial far from the session's reference gets nearly uniform probabilities; see `adapt`.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (trials, channels, times)
        use : {"both", "network", "rules"}
            Which sources of scores are used.

        Returns
        -------
        ndarray, shape (trials, classes)
            In the order of `classes_`.
        """
        return self._predicted(X, use).probabilities()

    def predict(self, X: Any, use: str = "both") -> np.ndarray:
        """Return the likeliest class, shape (trials,), in the spelling of the training labels.

        Takes the arguments of `predict_proba`.
        """
        trials = self._trials(X)
        warn_if_numbered_otherwise(trials, self.state_.model.classes)
        likeliest = self._predicted(trials, use).labels()
        return self.classes_[likeliest]

    def decide(self, X: Any, min_confidence: float | None = None) -> pd.DataFrame:
        """Predict, but give no label for low confidence, an artefact or a trial that rules reject.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (trials, channels, times)
        min_confidence : float, optional
            From 0 to 1. By default a fifth of the way from chance to 1: 0.6 for two classes.

        Returns
        -------
        DataFrame
            A row per trial: `label` (None for no decision), `confidence`, `reason`, each
            class's probability as `p_<class>`, and whether it has an `artefact`.
        """
        return decisions(self.state_.model, self.state_.session, self._trials(X), min_confidence)

    def abduce(self, X: Any) -> pd.DataFrame:
        """Find the hidden values of new trials, such as a speller's symbols. Nothing is learned.

        Parameters
        ----------
        X : mne.Epochs
            With the metadata that the rules read. No labels are read.

        Returns
        -------
        DataFrame
            A row for each part, as in `abduced_`.
        """
        state = self.state_
        abduction, predicted = abducing.abduce(state.model, state.session, self._trials(X))
        prediction.warn_of_novelty(predicted)
        return as_table(part_rows(abduction))

    def assess(self) -> Assessment:
        """Say how accurate this decoder is in its present session, and what seems wrong.

        It needs no labels.

        Returns
        -------
        Assessment
            Prints as plain sentences. It has `accuracy`, `balanced_accuracy` and `chance` from 0
            to 1, a 90% `interval`, `above_chance` and `concerns`.
        """
        return assess(self.state_)

    def label_issues(self, min_probability: float = 0.5) -> pd.DataFrame:
        """List the given labels that the signal contradicts. None is changed.

        Parameters
        ----------
        min_probability : float
            The least probability of being wrong; 0 ranks every labelled trial.

        Returns
        -------
        DataFrame
            Worst first: `trial`, `given`, `likely_label`, the `probability` that the given label is
            wrong, a `reason`, and `file` and `onset` where known.
        """
        return label_issues(self.state_.model, self.state_.record, min_probability)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the accuracy, from 0 to 1, on those trials that have a label.

        Takes `X` and `y` as `fit` does, and optional weights of shape (trials,).
        """
        classes = self.state_.model.classes
        trials = self._trials(X)
        truth = classes.encode(in_classes(trial_labels(trials, y, classes.values), trials, classes))
        known = truth != NO_LABEL
        if not known.any():
            raise ValueError("no trial has a label to score against. Pass y.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        is_right = self._predicted(trials).labels() == truth
        return float(np.average(is_right[known], weights=weights))

    def explain(self, trial: int, X: Any = None) -> Explanation:
        """Say why a trial has its label.

        Parameters
        ----------
        trial : int
            A position in the training set, or in `X`.
        X : mne.Epochs or ndarray, shape (trials, channels, times), optional
            New trials, to explain a prediction.

        Returns
        -------
        Explanation
            Prints as text; its `terms` table adds up to its `costs`.
        """
        state = self.state_
        return explain(state.model, state.record if X is None else self._predicted(X), [trial])[0]

    def suggest(self, n: int = 10) -> np.ndarray:
        """Return the unlabelled trials of lowest confidence, as candidates for labelling.

        Trials with an artefact, and those that the rules reject, are left out. Labelling the others
        corrects mistakes, but hardly improves the decoder.

        Returns
        -------
        ndarray of int, shape (at most n,)
            Positions in the training set, best first.
        """
        if n < 0:
            raise ValueError(f"n must be 0 or more; got {n}.")
        revision = self.state_.record.revision
        order = np.argsort(revision.confidence(), kind="stable")
        is_worth_a_label = revision.revisable() & ~revision.has_artefact()
        return order[is_worth_a_label[order]][:n]

    def to_epochs(self, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
        """Return a copy of the training trials, with the revised labels as its events.

        Parameters
        ----------
        epochs : mne.Epochs
            All or some of the training trials, in any order. Each is found by its signal.

        Returns
        -------
        mne.Epochs
            Its metadata gain `confidence`, `revised`, `reason`, `artefact`, `artefact_cause` and
            `label_origin`. A trial for which the rules forbid every label is "unlabelled".
        """
        return with_revised_labels(self.state_.model, self.state_.record, epochs)

    def report(
        self, path: StrPath, truth: Any = None, trial: int | None = None, X: Any = None
    ) -> Path:
        """Write one self-contained HTML page, and return its path.

        Parameters
        ----------
        path : str or path
        truth : array-like, shape (trials,), optional
            The true labels of the training trials, for a confusion matrix.
        trial : int, optional
            The trial whose signals are drawn; by default the revised one of highest confidence.
        X : mne.Epochs or ndarray, optional
            The training trials. A loaded decoder needs them to draw signals, ERD/ERS maps, spectra
            and contrasts. Cut from before the cue, they give the maps a baseline.
        """
        from abl_eeg.report.page import render

        write_text(path, render(self, truth, trial, X))
        return Path(path)

    def methods(self) -> str:
        """Return a paragraph for a paper on what this decoder did, with its citations."""
        return methods_paragraph(self.state_, self.get_params(deep=False))

    def export_revisions(self, path: StrPath) -> None:
        """Write `revisions_` as CSV. Corrected or not, `load_epochs(labels=path)` reads it back."""
        origins = self.state_.record.origins
        write_csv(self.revisions_.assign(**origins), path)

    def export_weights(self, path: StrPath) -> None:
        """Write the learned weights as a rule file, to be loaded after the rules."""
        write_text(path, tables.weights_as_rules(self.state_.model, self.state_.record.revision))

    def save(self, path: StrPath) -> None:
        """Write the decoder to one file, atomically.

        The file holds no pickle. It holds signals only after `partial_fit`, which needs them.
        """
        state = self.state_
        model_file.save(path, state, self.get_params(deep=False) | self._fit_params)

    @classmethod
    def load(
        cls, path: StrPath, *, perception: Any = None, trusted: bool = False, device: str = "auto"
    ) -> "AbductiveDecoder":
        """Read a decoder that `save` wrote.

        Parameters
        ----------
        path : str or path
        perception : torch module or classifier, optional
            For a model of your own: an unfitted one like it, as a file holds no code.
        trusted : bool
            Lift the sandbox for the rules inside. The file cannot ask for this itself.
        device : str
        """
        try:
            decoder = cls._loaded(path, perception, trusted, usable_device(device))
        except DeviceError as error:  # the GPU had room for a sum, but not for this model
            if device != "auto":
                raise
            warn_of_fallback(error)
            decoder = cls._loaded(path, perception, trusted, "cpu")
        return decoder.set_params(device=device)

    @classmethod
    def _loaded(
        cls, path: StrPath, perception: Any, trusted: bool, device: str
    ) -> "AbductiveDecoder":
        with model_file.opened(path, perception, trusted, device) as (state, params):
            decoder = cls(**params, kb=detached(state.model.reasoner.program))
            decoder._fit_params = decoder._parameters_of_model()
            decoder._set_state(state)
            for name in _TABLES:  # damage shows now, and not when a table is first read
                getattr(decoder, name)
            return decoder

    def __sklearn_clone__(self) -> "AbductiveDecoder":
        """Clone as scikit-learn does, but leave the prior fitted."""
        bare = copy.copy(self)
        bare.prior = None
        return BaseEstimator.__sklearn_clone__(bare).set_params(prior=self.prior)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        """Add a checksum of the user's files, as MOABB keeps its results under this text."""
        text = super().__repr__(N_CHAR_MAX)
        files = user_files(self.kb)
        if isinstance(self.prior, str | PathLike) and Path(self.prior).expanduser().is_file():
            files.append(Path(self.prior).expanduser())
        return f"{text} <files {'-'.join(checksum(file)[:8] for file in files)}>" if files else text

    def _repr_html_(self) -> str:
        if not hasattr(self, "_state"):
            return estimator_html_repr(self)
        return overview_html(self.state_, self.perception)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """Notebooks ask this first, and scikit-learn's would answer with its diagram."""
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _trials(self, X: Any) -> Trials:
        return as_trials(X, self.sfreq, self.ch_names)

    def _predicted(self, X: Any, use: str = "both") -> Revision:
        state = self.state_
        predicted = prediction.predict(state.model, state.session, self._trials(X), use)
        prediction.warn_of_novelty(predicted.prediction)
        return predicted

    def _method(self) -> Method:
        check_parameters(self.get_params(deep=False))
        device = usable_device(self.device)
        return Method(
            perception=self.perception,
            perception_params=dict(self.perception_params or {}),
            program=current_program(self.kb),
            rounds=int(self.rounds),
            strategy=self.strategy,
            learn_weights=self.learn_weights,
            group_rules=self.group_rules,
            search=self.search,
            remove_eyes=self.remove_eyes,
            seed=int(np.random.default_rng(self.random_state).integers(2**31)),
            device=device,
            verbose=self.verbose,
            settings=self.settings or Settings(),
            prior=group_prior(self.prior, device),
            random_state=self.random_state,
        )

    def _parameters_of_model(self) -> dict[str, Any]:
        """Taken at the fit, as a later `set_params` must not change what a file says it holds."""
        names = ("perception", "perception_params", "classes", "settings")
        return {name: getattr(self, name) for name in names}

    @property
    def state_(self) -> DecoderState:
        """All that was learned, for the package's own tables and figures. Its parts may change."""
        if not hasattr(self, "_state"):
            raise NotFittedError(
                "this decoder is not fitted yet. Call fit, or AbductiveDecoder.load."
            )
        return self._state

    @property
    def reading_(self) -> Reading:
        """How its recordings were read, for ``load_epochs(paths, like=decoder)``."""
        return remembered_reading(self.state_)

    def _set_state(self, state: DecoderState) -> None:
        self._state = state
        self.classes_ = np.array(state.model.classes.values)
        self.excluded_ = np.flatnonzero(state.record.revision.excluded())
        self.kb_ = detached(state.model.reasoner.program)
        self.perception_ = state.model.perception
        for name in _TABLES:
            self.__dict__.pop(name, None)

    # Tables are made when first read, which keeps an update quick. The class describes them.

    @cached_property
    def revisions_(self) -> pd.DataFrame:
        return tables.revisions(self.state_.model, self.state_.record)

    @cached_property
    def abduced_(self) -> pd.DataFrame:
        return abduced(self.state_.record)

    @cached_property
    def labels_by_round_(self) -> pd.DataFrame:
        return tables.labels_by_round(self.state_.model.classes, self.state_.record)

    @cached_property
    def history_(self) -> pd.DataFrame:
        return tables.history(self.state_.record)

    @cached_property
    def weights_(self) -> pd.DataFrame:
        return tables.element_weights(self.state_.model)

    @cached_property
    def channel_contributions_(self) -> pd.Series:
        return self.weights_.sum(axis=1).rename("contribution")

    @cached_property
    def rule_weights_(self) -> pd.Series:
        return tables.rule_weights(self.state_.model, self.state_.record.revision)

    @cached_property
    def parameters_(self) -> pd.Series:
        return tables.parameters(self.state_.model)


def _warn_if_detached(state: DecoderState, kb: Rules) -> None:
    own = [source.name for source in state.model.reasoner.program.sources if not source.shipped]
    if own and not user_files(kb):
        warn(
            f"this decoder holds the text of {listing(own)}, but is tied to no such file, so no "
            "edit was read. Name the rule files, as in reload_rules(['motor_imagery', 'mine.pl']).",
            RuleWarning,
        )


def group_prior(prior: Any, device: str = "auto") -> GroupPrior | None:
    """Return what a decoder's `prior` argument stands for."""
    if prior is None or isinstance(prior, GroupPrior):
        return prior
    if isinstance(prior, str | PathLike):
        prior = AbductiveDecoder.load(Path(prior).expanduser(), device=device)
    if not hasattr(prior, "state_"):
        raise ValueError(
            "prior must be a fitted AbductiveDecoder or the path of a model file; got "
            f"{'an unfitted one' if isinstance(prior, AbductiveDecoder) else repr(prior)}. Fit it "
            "on other people first. In a parameter grid, give its file, as clone unfits a decoder."
        )
    return as_group_prior(prior.state_)


_TABLES = [
    name for name, member in vars(AbductiveDecoder).items() if isinstance(member, cached_property)
]
