"""The process's one SWI-Prolog engine. Nothing else imports pyswip."""

import atexit
import json
import os
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import PrologMissingError
from abl_eeg.rules.terms import fact, term

INSTALL_HINT = (
    "Install it with `sudo apt-get install swi-prolog-nox` (Debian, Ubuntu), "
    "`brew install swi-prolog` (macOS), or from https://www.swi-prolog.org/download/stable."
)
_RUNTIME = ("bridge", "limits", "vocabulary", "sandbox", "loader", "evaluate")
_STACK_BYTES = 2**28

LOCK = threading.RLock()
"""Held for each query, and across queries that share facts: pyswip runs one at a time."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=LOCK.acquire, after_in_parent=LOCK.release, after_in_child=LOCK.release
    )


class Fault(Exception):
    """Prolog refused a request. `clause` numbers the term at fault, or is -1."""

    def __init__(self, clause: int, kind: str, details: list[Any]) -> None:
        super().__init__(clause, kind, details)
        self.clause, self.kind, self.details = clause, kind, details


def ask(predicate: str, *arguments: Any) -> Any:
    """Call a runtime predicate, whose last argument is its answer, and return that answer."""
    with LOCK:
        solutions = list(_prolog().query(f"abl_bridge:serve({fact(predicate, *arguments)}, Json)"))
    status, *reply = json.loads(solutions[0]["Json"])
    if status == "fault":
        raise Fault(*reply)
    return reply[0]


@cache
def _prolog() -> Any:
    home = os.environ.get("SWI_HOME_DIR")
    # SWI-Prolog would abort the whole process.
    if home and not any(Path(home).glob("boot*.prc")):
        raise PrologMissingError(
            f"SWI_HOME_DIR is {home}, which holds no SWI-Prolog. Unset it, or install SWI-Prolog. "
            + INSTALL_HINT
        )
    python_exit = sys.exit
    try:
        from pyswip import Prolog, core
    except Exception as error:  # pyswip's own error is no ImportError
        raise PrologMissingError(f"SWI-Prolog was not found. {INSTALL_HINT}") from error
    finally:
        sys.exit = python_exit
    # Its clean-up waits for, and complains of, the engines of Python threads that have ended.
    atexit.unregister(core.cleanupProlog)
    # A collector thread does not survive a fork.
    setup = ["set_prolog_gc_thread(false)", f"set_prolog_flag(stack_limit, {_STACK_BYTES})"]
    for name in _RUNTIME:
        # From a stream: consult/1 trips over some characters in the path.
        text = term((Path(__file__).parent / "prolog" / f"{name}.pl").read_text(encoding="utf-8"))
        load = f"load_files(abl_{name}, [stream(S), imports([])])"
        setup.append(f"forall(open_string({text}, S), ({load}, close(S)))")
    for goal in setup:
        list(Prolog.query(goal, normalize=False))
    return Prolog
