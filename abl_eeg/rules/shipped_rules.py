"""Shipped rules, completed with what is known of an experiment."""

from collections.abc import Mapping

from abl_eeg.rules.engine.terms import fact
from abl_eeg.rules.knowledge import KnowledgeBase, detached, quiet_program
from abl_eeg.rules.sources import Source


def shipped_rules(name: str, flickers: Mapping[str, float]) -> KnowledgeBase:
    """Return a shipped rule file, with a `flicker/2` fact for each class's frequency in Hz."""
    if not flickers:
        return KnowledgeBase(name)
    facts = "".join(f"{fact('flicker', *pair)}.\n" for pair in flickers.items())
    sources = [Source.read(name), Source("(the classes' frequencies)", facts)]
    return detached(quiet_program(sources, trusted=False))
