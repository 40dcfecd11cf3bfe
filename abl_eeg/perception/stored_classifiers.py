"""A fitted scikit-learn classifier as bytes, without pickle."""

import sys
from io import BytesIO
from typing import Any

from sklearn.base import BaseEstimator

from abl_eeg._utils.archives import Archive, containers
from abl_eeg._utils.errors import ArgumentError, listing
from abl_eeg._utils.options import if_python


def dump_classifier(classifier: Any) -> bytes:
    """Store a classifier with skops."""
    from skops import io

    try:
        return io.dumps(classifier)
    except Exception as error:
        remedy = if_python(" Use joblib.dump.")
        raise ValueError(
            f"this classifier cannot be saved without pickle ({error}).{remedy}"
        ) from error


def load_classifier(stored: bytes, template: Any) -> Any:
    """Load through skops, trusting no type beyond its own list and what `template` vouches for."""
    from skops import io

    _check_size(stored)
    vouched = {"numpy.dtype", *io.get_untrusted_types(data=io.dumps(template))}
    packages = {name.partition(".")[0] for name in vouched}
    needed = io.get_untrusted_types(data=stored)
    strangers = [
        name
        for name in needed
        if name not in vouched and (template is None or not _comes_of_fitting(name, packages))
    ]
    if strangers:
        remedy = if_python(
            " To vouch for it, pass the same classifier: load(path, perception=classifier). If "
            "that is not enough, pass one that is fitted, on any data."
        )
        raise ArgumentError(f"this model holds a classifier made of {listing(strangers)}.{remedy}")
    return io.loads(stored, trusted=needed)


def _comes_of_fitting(name: str, packages: set[str]) -> bool:
    """Fitting adds scikit-learn's inner types, and estimators from the classifier's packages."""
    module, _, attribute = name.rpartition(".")
    # Not getattr, which makes a lazy module import what the file names.
    found = getattr(sys.modules.get(module), "__dict__", {}).get(attribute)
    if not isinstance(found, type):
        return False
    package = found.__module__.partition(".")[0]
    return package == "sklearn" or (package in packages and issubclass(found, BaseEstimator))


def _check_size(stored: bytes) -> None:
    """skops writes an archive of its own, which it would unpack without any limit."""
    archive = Archive(BytesIO(stored))
    for _, node in containers(archive.json("schema.json")):
        if isinstance(node, dict) and isinstance(node.get("file"), str):
            archive.charge(node["file"])
