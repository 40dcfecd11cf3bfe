"""Any text either loads and runs, or gives a short RuleError. ABL_EEG_FUZZ_FACTOR tries more."""

import random
import re

import pytest
from helpers import FUZZ_FACTOR

from abl_eeg import KnowledgeBase, RuleError
from abl_eeg.data.trials import as_trials
from abl_eeg.rules.coverage import applicable_rules
from abl_eeg.rules.knowledge import current_program
from abl_eeg.rules.sources import Source, shipped_names

TOKEN = re.compile(r"'[^'\n]*'|\d+\.\d+|\w+|:-|\S")
ODD = r"""
    _ X [] {} () f() [a|_] "s" `c` '' '\0\' '\xD800\' 0'a 1r3 1.0Inf 1.5NaN 1e308 -1 0 10**400 é 🧠
    $ | . , ; -> --> => ?- :- : ^ >> \+ ! /* % a:b _{a:1} X.y {|a||b|} end_of_file dynamic op call
    '$VAR'(1) '$autoload' random_float cputime halt shell catch findall 99999999999999999999
"""


def mutant(rng):
    text = re.sub(r"%.*", "", Source.read(rng.choice(shipped_names())).text)
    own = TOKEN.findall(text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        old, new = (
            rng.choice(list(TOKEN.finditer(text))),
            rng.choice(rng.choice([ODD.split(), own])),
        )
        kept = rng.choice(["", "", "", f" {old[0]}"])
        text = f"{text[: old.start()]}{new}{kept}{text[old.end() :]}"
    return text


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")
@pytest.mark.parametrize("seed", range(FUZZ_FACTOR))
def test_mutated_rules(rules, epochs, seed):
    rng, trials, loaded = random.Random(seed), as_trials(epochs[:2]), 0
    for _ in range(120):
        try:
            program = current_program(["motor_imagery", rules(mutant(rng))])
            applicable_rules(program, trials)
            loaded += 1
        except RuleError as error:
            assert len(error.cause) < 900 and error.file and "ended" not in error.cause
    assert 0 < loaded < 120 and KnowledgeBase().bands["alpha"] == (8, 14)
