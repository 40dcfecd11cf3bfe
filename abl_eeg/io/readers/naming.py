"""Channel names: the user's `ch_names`, and caps whose own names are no 10-20 sites."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
import numpy as np

from abl_eeg._utils.errors import DataWarning, listing, unknown, warn
from abl_eeg.data.channels import BCI_IV_2A, channel_key, mark_lookalikes

ELECTRICAL = ("eeg", "eog", "emg", "ecg")
ChannelNames = Sequence[str] | Mapping[str, str] | None

_CAPS = {f"biosemi{size}": size for size in (32, 64, 128, 160, 256)}
# Half the way from one 10-10 site to the next.
_SAME_SITE_DEGREES = 11


def name_list(wanted: ChannelNames) -> list[str] | None:
    """Return `ch_names` if it lists the channels, and is no dict or the name of a cap."""
    if wanted is None or isinstance(wanted, Mapping | str) or _cap_name(wanted):
        return None
    return [str(name) for name in wanted]


def renamed(path: Path, names: list[str], kinds: list[str], wanted: ChannelNames) -> list[str]:
    """Return the names after `ch_names`, with none that passes for a site where it is not."""
    names = _bci_iv_2a_names(names)
    safe = mark_lookalikes(names)
    if (listed := name_list(wanted)) is not None:
        # A table without a header has already taken these, along with its time and marker.
        named_columns = set(names) <= set(listed) and len(listed) > len(names)
        return names if named_columns else _listed(path, safe, kinds, listed)
    if wanted is None:
        if safe != names:
            _warn_of_lookalikes(path, names, safe)
        return safe
    renames = wanted if isinstance(wanted, Mapping) else _cap_sites(path, _cap_name(wanted), names)
    new = {channel_key(old): name for old, name in renames.items()}
    if not set(new) & {channel_key(name) for name in [*names, *safe]}:
        raise ValueError(f"ch_names= renames no channel of {path}: {listing(names, 70)}.")
    return [
        new.get(channel_key(old)) or new.get(channel_key(marked), marked)
        for old, marked in zip(names, safe, strict=True)
    ]


def _listed(path: Path, names: list[str], kinds: list[str], wanted: list[str]) -> list[str]:
    for types in (set(kinds), ELECTRICAL, ("eeg", "emg"), ("eeg",), set(kinds) - {"stim"}):
        rows = [row for row, kind in enumerate(kinds) if kind in types]
        if len(rows) == len(wanted):
            new = dict(zip(rows, wanted, strict=True))
            return [new.get(row, name) for row, name in enumerate(names)]
    raise ValueError(
        f"ch_names= has {len(wanted)} names, but {path} has {len(names)} channels: "
        f"{listing(names, 70)}. Give one name for each, or a dict from old names to new."
    )


def _cap_name(wanted: Sequence[str]) -> str:
    """Return the cap that `ch_names` names, alone or as the command line's list of one; or ""."""
    if isinstance(wanted, str):
        return wanted
    return next(iter(wanted)) if len(wanted) == 1 and next(iter(wanted)) in _CAPS else ""


def _sockets(size: int) -> list[str]:
    return [f"{'ABCDEFGH'[number // 32]}{number % 32 + 1}" for number in range(size)]


def _fitting_cap(names: list[str]) -> str | None:
    """Return the largest BioSemi cap all of whose sockets are among the names."""
    keys = {channel_key(name) for name in names}
    fits = (cap for cap in reversed(_CAPS) if keys >= set(map(channel_key, _sockets(_CAPS[cap]))))
    return next(fits, None)


def _warn_of_lookalikes(path: Path, names: list[str], safe: list[str]) -> None:
    marked = [old for old, new in zip(names, safe, strict=True) if old != new]
    remedy = "Name the sites with a dict in ch_names= (--ch-names OLD=NEW)"
    if cap := _fitting_cap(names):
        remedy = (
            f"For BioSemi's cap, name them by position with ch_names='{cap}' (--ch-names {cap})"
        )
    warn(
        f"{path} numbers its channels, so {listing(marked, 6)} are not the 10-20 sites of those "
        f"names, and no rule is applied to them. {remedy}.",
        DataWarning,
    )


def _cap_sites(path: Path, cap: str, names: list[str]) -> dict[str, str]:
    """Return socket to 10-10 site, for the sockets of a BioSemi cap that lie on one."""
    from scipy.optimize import linear_sum_assignment

    if cap not in _CAPS:
        raise ValueError(f"ch_names=: {unknown('cap', cap, _CAPS)} Or give a list or a dict.")
    if (fitting := _fitting_cap(names)) and _CAPS[fitting] > _CAPS[cap]:
        raise ValueError(f"{path} has more sockets than {cap}. Pass ch_names='{fitting}'.")
    sockets, sites = (
        mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
        for name in (cap, "biosemi64")
    )
    if _CAPS[cap] <= len(sites):  # these caps are laid out on the sites, in the sockets' order
        return dict(zip(_sockets(_CAPS[cap]), sockets, strict=True))
    here, there = (
        np.array([xyz / np.linalg.norm(xyz) for xyz in places.values()])
        for places in (sockets, sites)
    )
    degrees = np.degrees(np.arccos((here @ there.T).clip(-1, 1)))
    sides = [np.sign(places[:, 0].round(3)) for places in (here, there)]
    degrees[sides[0][:, None] != sides[1]] = 180
    return {
        list(sockets)[socket]: list(sites)[site]
        for socket, site in zip(*linear_sum_assignment(degrees**2), strict=True)
        if degrees[socket, site] < _SAME_SITE_DEGREES
    }


def _bci_iv_2a_names(names: list[str]) -> list[str]:
    """Name the channels that 2a's files call EEG-0, EEG-1..., if the named ones are in place."""
    pairs = list(zip(names, BCI_IV_2A, strict=False))
    named = [(old, new) for old, new in pairs if not re.fullmatch(r"EEG(-\d+)?", old)]
    if len(named) >= 2 and all(old == f"EEG-{new}" for old, new in named):
        return [new for _, new in pairs] + names[len(pairs) :]
    return names
