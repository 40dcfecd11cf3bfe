"""Taking the user's folders out of what a model file is to hold."""

import re
from typing import Any

import numpy as np

from abl_eeg._utils.inputs import short_names

# The columns of metadata, and of the trials' origins, that name files.
_FILE_COLUMNS = ("file", "source_file")


def without_folders(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return a copy in which each path is short, also within a group's name or a sentence."""
    paths = [source["name"] for source in manifest["rules"]]
    # These may be of rule files that have since been replaced.
    paths += [str(point["place"]).rpartition(":")[0] for point in manifest["turning_points"]]
    if manifest["earlier_rules"]:
        paths += [file for file, _ in manifest["earlier_rules"]["places"].values()]
    names = short_names(filter(None, [*paths, *_recordings(manifest)]))
    names = {path: name for path, name in names.items() if path != name}
    if not names:
        return manifest
    longest_first = sorted(names, key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, longest_first)))

    def shortened(value: Any) -> Any:
        if isinstance(value, str):
            return pattern.sub(lambda path: names[path[0]], value)
        if isinstance(value, dict):
            return {shortened(key): shortened(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [shortened(each) for each in value]
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            return np.array(shortened(value.tolist()), str)
        return value

    # The rules must stay as they were written, and the provenance has its own short names.
    rules = [source | {"name": shortened(source["name"])} for source in manifest["rules"]]
    return shortened(manifest) | {"rules": rules, "provenance": manifest["provenance"]}


def _recordings(entries: dict[str, Any]) -> list[str]:
    found = []
    for key, value in entries.items():
        if isinstance(value, dict):
            found += _recordings(value)
        elif key in _FILE_COLUMNS and isinstance(value, list | np.ndarray):
            found += [str(each) for each in value if isinstance(each, str)]
        elif key == "groups" and not isinstance(value, int):  # each may be a trial's path
            found += [each for each in value if re.match(r"[/~\\]|\w:[/\\]", str(each))]
    return found
