"""Channel names: the user's `ch_names`, and caps whose own names are no 10-20 sites."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from abl_eeg._utils.errors import DataWarning, listing, unknown, warn
from abl_eeg._utils.options import if_option, if_python, option
from abl_eeg.data.caps import BIOSEMI, CAPS, NETS, ORDERS, cap_sites, sockets
from abl_eeg.data.channels import BCI_IV_2A, channel_key, electrode, mark_lookalikes

ELECTRICAL = ("eeg", "csd", "eog", "emg", "ecg")


@dataclass(frozen=True)
class RememberedNames:
    """The `ch_names` that a model's recordings were read with, and their `own` names before."""

    wanted: Sequence[str] | Mapping[str, str]
    own: Sequence[Sequence[str]]
    is_same_format: bool


ChannelNames = Sequence[str] | Mapping[str, str] | RememberedNames | None


def stream_names(labels: Sequence[str]) -> list[str]:
    """Number the channels to which a stream gives no label."""
    return [label or f"Channel {number}" for number, label in enumerate(labels, 1)]


def name_list(wanted: ChannelNames) -> list[str] | None:
    """Return `ch_names` if it lists the channels, and is no dict or the name of a cap."""
    if isinstance(wanted, RememberedNames):
        return name_list(wanted.wanted) if wanted.is_same_format else None
    if wanted is not None and not isinstance(wanted, Mapping) and _cap_name(wanted) in ORDERS:
        return ORDERS[_cap_name(wanted)]
    if wanted is None or isinstance(wanted, Mapping | str) or _cap_name(wanted):
        return None
    return [str(name) for name in wanted]


def renamed(
    path: Path, names: list[str], kinds: list[str], wanted: ChannelNames, net: str | None
) -> list[str]:
    """Return the names after `ch_names`, with none that passes for a site where it is not."""
    if isinstance(wanted, RememberedNames):
        return _renamed_alike(path, names, kinds, wanted, net)
    names = _bci_iv_2a_names(names)
    safe = mark_lookalikes(names)
    if (listed := name_list(wanted)) is not None:
        # A table without a header has already taken these, along with its time and marker.
        named_columns = set(names) <= set(listed) and len(listed) > len(names)
        return names if named_columns else _listed(path, safe, kinds, listed)
    if wanted is None:
        if safe != names:
            _warn_of_lookalikes(path, names, safe)
        elif not net and sum(map(bool, map(electrode, names))) < 2:
            _warn_of_net(path, names)
        return safe
    renames = wanted if isinstance(wanted, Mapping) else _cap_sites(path, _cap_name(wanted), names)
    new = {channel_key(old): name for old, name in renames.items()}
    if not set(new) & {channel_key(name) for name in [*names, *safe]}:
        raise ValueError(
            f"{option('ch_names')} renames no channel of {path}: {listing(names, 70)}."
        )
    return [
        new.get(channel_key(old)) or new.get(channel_key(marked), marked)
        for old, marked in zip(names, safe, strict=True)
    ]


def _renamed_alike(
    path: Path, names: list[str], kinds: list[str], earlier: RememberedNames, net: str | None
) -> list[str]:
    """Rename as the model's recordings were renamed, unless that does not fit these channels."""
    wanted = earlier.wanted
    keys = list(map(channel_key, names))
    is_alike = any(keys == list(map(channel_key, own)) for own in earlier.own)
    doubt = ""
    if isinstance(wanted, Mapping):
        moved = {channel_key(old): channel_key(new) for old, new in wanted.items()}
        # A copy that was saved after two channels were swapped must not be swapped back.
        if not earlier.is_same_format and set(moved.values()) <= set(keys):
            if any(old != new and old in keys for old, new in moved.items()):
                doubt = "were not renamed as the model's were, as they may be so already"
            wanted = {}
    elif (listed := name_list(wanted)) and not is_alike:
        same_set = [own for own in earlier.own if sorted(map(channel_key, own)) == sorted(keys)]
        if same_set and len(same_set[0]) == len(listed):  # the same channels in another order
            wanted = dict(zip(same_set[0], listed, strict=True))
        elif any(map(electrode, names)) or set(keys) & set(map(channel_key, listed)):
            wanted = {}
        else:
            doubt = "were named by their order, as the model's were"
    try:
        given = renamed(path, names, kinds, wanted, net) if wanted else None
    except ValueError:
        given = None
        doubt = ""
    if doubt:
        remedy = if_option("ch_names", f" If that is wrong, give {option('ch_names')}.")
        warn(f"{path}: its channels {doubt}.{remedy}", DataWarning)
    if given and (is_alike or len(set(map(channel_key, given))) >= len(set(keys))):
        return given
    return renamed(path, names, kinds, None, net)


def _listed(path: Path, names: list[str], kinds: list[str], wanted: list[str]) -> list[str]:
    for types in (
        set(kinds),
        ELECTRICAL,
        ("eeg", "emg"),
        ("eeg",),
        ("csd",),
        set(kinds) - {"stim"},
    ):
        rows = [row for row, kind in enumerate(kinds) if kind in types]
        if len(rows) == len(wanted):
            new = dict(zip(rows, wanted, strict=True))
            return [new.get(row, name) for row, name in enumerate(names)]
    raise ValueError(
        wrong_count(len(wanted), f"{path} has {len(names)} channels: {listing(names, 70)}")
    )


def wrong_count(n_names: int, found: str) -> str:
    """Say that `ch_names` does not fit what was `found`. A single name may be meant as a cap."""
    renames = if_python("a dict from old names to new", "pairs OLD=NEW")
    given = "1 name" if n_names == 1 else f"{n_names} names"
    caps = f" The known caps are {listing([*ORDERS, *CAPS], 20)}." if n_names == 1 else ""
    return (
        f"{option('ch_names')} has {given}, but {found}. Give one name for each channel, or "
        f"{renames}.{caps}"
    )


def _cap_name(wanted: Sequence[str]) -> str:
    """Return the cap that `ch_names` names, alone or as the command line's list of one; or ""."""
    if isinstance(wanted, str):
        return wanted
    return next(iter(wanted)) if len(wanted) == 1 and next(iter(wanted)) in (*CAPS, *ORDERS) else ""


def _fitting_cap(names: list[str], caps: Iterable[str]) -> str | None:
    """Return the largest of the caps all of whose sockets are among the names."""
    keys = {_socket_key(name) for name in names}
    fits = [cap for cap in caps if keys >= set(map(_socket_key, sockets(cap)))]
    # Of a net's two montages, the later one has the reference too.
    return max(fits, key=lambda cap: (CAPS[cap], cap), default=None)


def _socket_key(name: str) -> str:
    """Return what the spellings of a socket share: exports call E36 "EEG 036" or "36" too."""
    numbered = re.fullmatch(r"(?:EEG|E|Ch|Channel)?[ _]?0*(\d+)", name.strip(), re.IGNORECASE)
    return f"e{numbered[1]}" if numbered else channel_key(name)


def _warn_of_net(path: Path, names: list[str]) -> None:
    if "E1" in names and (net := _fitting_cap(names, NETS)):
        remedy = _naming_by_position("EGI's HydroCel net", net)
        warn(
            f"{path} numbers its channels, so no rule is applied to them.{remedy}",
            DataWarning,
        )


def _warn_of_lookalikes(path: Path, names: list[str], safe: list[str]) -> None:
    marked = [old for old, new in zip(names, safe, strict=True) if old != new]
    if cap := _fitting_cap(names, BIOSEMI):
        remedy = _naming_by_position("BioSemi's cap", cap)
    else:
        renames = option("ch_names", {"OLD": "NEW"})
        remedy = if_option("ch_names", f" Name the sites with {renames}.")
    warn(
        f"{path} numbers its channels, so {listing(marked, 6)} are not the 10-20 sites of those "
        f"names, and no rule is applied to them.{remedy}",
        DataWarning,
    )


def _naming_by_position(description: str, cap: str) -> str:
    advice = f" For {description}, name them by position with {option('ch_names', cap)}."
    return if_option("ch_names", advice)


def _cap_sites(path: Path, cap: str, names: list[str]) -> dict[str, str]:
    """Return name to 10-10 site, for the channels that lie on one if they are a cap's sockets."""
    if cap not in CAPS:
        renames = if_python("a dict", "pairs OLD=NEW")
        problem = unknown("cap", cap, [*CAPS, *ORDERS])
        raise ValueError(f"{option('ch_names')}: {problem} Or give a list or {renames}.")
    family = BIOSEMI if cap in BIOSEMI else NETS
    if (fitting := _fitting_cap(names, family)) and CAPS[fitting] > CAPS[cap]:
        raise ValueError(f"{path} has more sockets than {cap}. Pass {option('ch_names', fitting)}.")
    sites = {_socket_key(socket): site for socket, site in cap_sites(cap).items()}
    return {name: sites[key] for name in names if (key := _socket_key(name)) in sites}


def _bci_iv_2a_names(names: list[str]) -> list[str]:
    """Name the channels that 2a's files call EEG-0, EEG-1..., if the named ones are in place."""
    pairs = list(zip(names, BCI_IV_2A, strict=False))
    named = [(old, new) for old, new in pairs if not re.fullmatch(r"EEG(-\d+)?", old)]
    if len(named) >= 2 and all(old == f"EEG-{new}" for old, new in named):
        return [new for _, new in pairs] + names[len(pairs) :]
    return names
