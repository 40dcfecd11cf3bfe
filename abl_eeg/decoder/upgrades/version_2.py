"""From a model file of version 2 to version 3, with the same answers.

Version 2 scaled the logits in five places. Here they are multiplied out into a `Stack` for each
value of `use`.
"""

from dataclasses import fields
from typing import Any

import numpy as np
from scipy.special import betaincinv

from abl_eeg._utils.retired_settings import RENAMED
from abl_eeg.calibration.discriminant import SEPARABILITIES
from abl_eeg.calibration.posterior import initial_prior
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.features.novelty import NO_LIMITS
from abl_eeg.settings import Settings

Manifest = dict[str, Any]
_OF_LABELS = ("shift", "swap", "blocks")
# Version 2 stored no posterior, so one of this width is put about its best separability.
_SEPARABILITY_STD = 0.12


def from_version_2(old: Manifest) -> Manifest:
    """Return the manifest of version 3."""
    settings = {RENAMED.get(name, name): value for name, value in old["settings"].items()}
    memory = old["memory"]
    examination = old["examination"]
    legacy = memory["legacy"] if memory else None
    for holder in filter(None, (old["revision"], legacy)):
        holder["weights"]["parameters"] = {}
    removed_drift = old["revision"]["drift"] is not None
    models, network_weights = _models(old)
    weights = np.r_[old["rule_scale"], network_weights]
    number = memory["session"] if memory else 1
    session = _session(old, old["session"], weights, number)
    means = (old[key]["reference"]["mean_log_power"] for key in ("session", "home"))
    is_adapted = not np.array_equal(*means) and not (memory and memory["n_in_session"])
    logits = examination and np.stack([examination["log_odds"], examination["network"]], axis=1)
    return old | {
        "settings": {f.name: settings[f.name] for f in fields(Settings) if f.name in settings},
        "extractor": old["extractor"] | {"layout": old["extractor"]["layout"] | {"sites": None}},
        "models": models,
        "priors": old["priors"] | {"is_pooled": False, "is_pretrained": False},
        "group_prior": None,
        "turning_points": [],
        "parameters": old["parameters"] | {"search": "auto"},
        "revision": old["revision"] | {"source_logits": None},
        "weights": _own_weights(old),
        "rule_kinds": _rule_kinds(old["revision"]["evidence"]),
        "learns_weights": old["parameters"]["learn_weights"],
        "drift_trials": settings.get("drift_trials", 0.0) if removed_drift else 0.0,
        "session": session,
        "training_session": _session(old, old["home"], weights, number - 1) if is_adapted else None,
        "held_out_logits": logits,
        "concerns": {key: text for key, text in old["concerns"].items() if key in _OF_LABELS},
        "buffer": memory and _buffer(memory, len(network_weights)),
        "base_weights": legacy
        and {"weights": legacy["weights"], "effective_size": legacy["worth"]},
    }


def _rule_kinds(evidence: Manifest) -> dict[str, bool]:
    reading = set(evidence["rule"][evidence["reads"].any(axis=1)])
    return {name: number in reading for number, name in enumerate(evidence["rules"])}


def _own_weights(old: Manifest) -> Manifest:
    """Take the rules' stacking weight out of those that read the signal."""
    kinds = _rule_kinds(old["revision"]["evidence"])
    weights = old["revision"]["weights"]
    reading = filter(kinds.__getitem__, kinds)
    rules = {name: weights["rules"].get(name, 1.0) / old["rule_scale"] for name in reading}
    return weights | {"rules": weights["rules"] | rules, "offsets": 0 * weights["offsets"]}


def _models(old: Manifest) -> tuple[list[Manifest], np.ndarray]:
    """Return the scored models, and the weight of each of their sources."""
    options = old["perception_options"] | (old["parameters"]["perception_params"] or {})
    n_branches = 1 + (old["parameters"]["perception"] == "sse" and options.get("shortcut") is None)
    gains = old["network"]["gains"]
    bias = old["network"]["bias"]
    memory = old["memory"]
    if not memory or not len(memory["sizes"]):
        # Only the sum of the branches was centred, so every source is that sum.
        mixing = np.resize(gains, (n_branches, n_branches))
        bias = np.tile(bias, (n_branches, 1))
        models = [{"perception": old["perception"], "mixing": mixing, "bias": bias}]
        if memory and memory["legacy"]:
            models.insert(0, models[0] | {"mixing": mixing[:1], "bias": bias[:1]})
        count = sum(len(model["bias"]) for model in models)
        return models, np.full(count, 1 / count)
    sizes = memory["sizes"]
    means = memory["means"][:, 0]
    mixing = np.diag(1 / sizes[-n_branches:])
    bias = (-means / sizes[:, None])[-n_branches:]
    models = [{"perception": old["perception"], "mixing": mixing, "bias": bias}]
    if elder := old["elder"]:
        mixing = np.resize(elder["network"]["gains"], (1, n_branches)) / sizes[0]
        bias = (elder["network"]["bias"] - means[:1]) / sizes[0]
        models.insert(0, {"perception": elder["perception"], "mixing": mixing, "bias": bias})
    return models, gains * sizes


def _session(old: Manifest, session: Manifest, weights: np.ndarray, number: int) -> Manifest:
    examination = old["examination"]
    memory = old["memory"]
    given = old["revision"]["given"]
    if memory:  # its assessment rested on the buffer and on the end of the fit before it
        earlier = memory["legacy"]["held_out"]["given"] if memory["legacy"] else []
        given = np.r_[memory["held_out"]["given"], earlier]
    n_trials = len(given)
    n_labelled = int(np.sum(given != NO_LABEL))
    n_classes = len(session["offsets"])
    calibration = None
    prior = None
    class_prior = np.full(n_classes, 1 / n_classes)
    if examination:
        trust = session["trust"] or examination["trust"]
        calibration = _calibration(trust, weights, n_trials, n_labelled, n_classes)
        if memory and memory["legacy"]:
            size = memory["legacy"]["worth"]
            relative = calibration["relative_weights"]
            posterior = None if memory["has_learned"] else calibration["posterior"]
            prior = {
                "relative_weights": relative,
                "posterior": posterior,
                "class_prior": class_prior,
                "network_variance": 0.0,
                "effective_size": size,
            }
    return {key: session[key] for key in ("spread", "typical")} | {
        "reference": session["reference"] | {"limits": NO_LIMITS},
        "number": number,
        "trials": None,
        "n_trials": n_trials,
        "n_labelled": n_labelled,
        "prior": prior,
        "calibration": calibration,
        "class_prior": class_prior,
        "stacks": {use: _stack(old, session, weights, use) for use in ("both", "network", "rules")},
        "concerns": {key: text for key, text in old["concerns"].items() if key not in _OF_LABELS},
    }


def _stack(old: Manifest, session: Manifest, weights: np.ndarray, use: str) -> Manifest:
    temperature = old["temperature"]
    offsets = old["revision"]["weights"]["offsets"] + session["offsets"]
    if examination := old["examination"]:
        alone = examination["alone"].get(use, 1.0)
        usual = examination["trust"]
        here = session["trust"] or usual
        change = (here["rules"] + here["network"]) / (usual["rules"] + usual["network"])
        temperature = temperature / alone / change
        offsets = offsets / alone
    elif use != "both":  # as version 1 answered
        temperature = 1.0
        if use == "network":
            offsets = np.zeros_like(offsets)
    weights = weights * (np.arange(len(weights)) == 0) if use == "rules" else weights
    return {"weights": weights, "offsets": offsets, "temperature": temperature}


def _calibration(
    trust: Manifest, weights: np.ndarray, n_trials: int, n_labelled: int, n_classes: int
) -> Manifest:
    network = (weights[1:] + 1e-9) / (weights[1:] + 1e-9).sum()
    relative = np.r_[trust["rules"], trust["network"] * network] + 1e-9
    separability = np.exp(-0.5 * ((SEPARABILITIES[1:] - trust["clarity"]) / _SEPARABILITY_STD) ** 2)
    separability = np.r_[
        1 - trust["decodable"], trust["decodable"] * separability / separability.sum()
    ]
    right = trust["accuracy"] * n_trials
    chance = 1 / n_classes
    low, high = betaincinv(right + 0.5, n_trials - right + 0.5, [0.05, 0.95])
    is_above = n_trials >= 16 and trust["decodable"] >= 0.95
    return {
        "relative_weights": relative / relative.sum(),
        "posterior": np.outer(separability, initial_prior(n_labelled).sum(axis=0)),
        "accuracy": trust["accuracy"],
        "low": max(min(trust["low"], float(low)), chance + 1e-6) if is_above else chance,
        "high": max(trust["high"], float(high)),
    }


def _buffer(memory: Manifest, n_network_sources: int) -> Manifest:
    rows = memory["held_out"]
    count, n_classes = rows["rules"].shape
    # Before the learner had scores of its own, the first source's stand for them.
    sources = np.resize(rows["parts"], (n_network_sources, count, n_classes))
    held_out = {
        "scores": np.concatenate([rows["rules"][None], sources]).swapaxes(0, 1).copy(),
        "fixed": rows["facts"],
        "halves": np.zeros((count, 2, 2, n_classes)),
        "labels": rows["given"],
        "sample_weight": np.ones(count),
    }
    trials = {key: memory[key] for key in ("measurement", "ruled_out", "metadata")}
    return {key: memory[key] for key in ("sessions", "numbers", "recent", "n_in_session")} | {
        "trials": trials | {"held_out": held_out},
        "reference_size": memory["reference_worth"],
        "is_training_set": memory["has_learned"],
    }
