"""How a model was made, as the lines that `abl-eeg info` prints."""

from typing import Any

from abl_eeg._utils.options import option
from abl_eeg.data.reading import Reading
from abl_eeg.model.provenance import rules_were_replaced
from abl_eeg.model.state import DecoderState

_ROLES = {"part": "part of a recording", "sheet": "label sheet"}


def provenance_lines(state: DecoderState, random_state: Any) -> list[str]:
    """Return the command, the seed, how files were read, the versions and the checksums."""
    provenance = state.record.provenance
    reading = Reading.of(provenance.get("reading"))
    lines = [
        f"{'then' if number else 'command'}: {command}"
        for number, command in enumerate(provenance.get("commands", ()))
    ]
    seed = provenance.get("parameters", {}).get("random_state", random_state)
    lines.append(f"seed: {'not fixed' if seed is None else seed}")
    if reading.options:
        lines.append(f"reads files with: {' '.join(map(_as_typed, reading.options.items()))}")
    if versions := provenance.get("versions"):
        lines.append(f"versions: {', '.join(f'{name} {v}' for name, v in versions.items())}")
    else:
        lines.append("an earlier abl_eeg made it, and recorded no command, versions or checksums")
    rules = "rules at the fit" if rules_were_replaced(state) else "rules"
    inputs = [*reading.inputs, *(file | {"role": rules} for file in provenance.get("rules", ()))]
    if "prior" in provenance:
        inputs.append(provenance["prior"] | {"role": "prior"})
    if inputs:
        lines.append("inputs, with their SHA-256:")
    for file in inputs:
        role = _ROLES.get(file["role"], file["role"])
        lines.append(f"  {file.get('sha256', 'no checksum'):64}  {file['name']} ({role})")
    # A model may come from anyone, and must not steer the terminal.
    return ["".join(c if c.isprintable() else "?" for c in line) for line in lines]


def _as_typed(item: tuple[str, Any]) -> str:
    name, value = item
    if name != "band":
        return option(name, value)
    edges = " to ".join("any" if edge is None else f"{edge:g}" for edge in value or ())
    return f"(pass band {edges} Hz)" if edges else "(no filter)"
