"""What a session borrows from the whole process, and gives back: signals, warnings and threads.

Only a session on the main thread takes signals and warnings. Elsewhere they are the program's.
"""

import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import torch

_REASONS = {
    "SIGINT": "Ctrl-C was pressed",
    "SIGTERM": "it was told to stop (SIGTERM)",
    "SIGHUP": "its terminal was closed (SIGHUP)",
    "SIGBREAK": "Ctrl-Break was pressed, or its terminal was closed",
    "SIGXCPU": "it reached its limit of processor time (SIGXCPU)",
} | {name: f"it received {name}" for name in ("SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM")}
_INTERRUPTS = ("SIGINT", "SIGTERM")
# A shell or `timeout` may deliver one signal twice within this long.
_REPEAT_SECONDS = 1.0
# Windows' events for closing the console, logging off and shutting down.
_CONSOLE_CLOSES = (2, 5, 6)

# For each running session, how many threads torch had before the first of them.
_usual_threads: list[int] = []
_THREADS_LOCK = threading.Lock()


def is_main_thread() -> bool:
    """Tell whether this thread may handle signals."""
    return threading.current_thread() is threading.main_thread()


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """One window is too little work to share, and the learner needs a core of its own."""
    with _THREADS_LOCK:
        _usual_threads.append(_usual_threads[0] if _usual_threads else torch.get_num_threads())
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _THREADS_LOCK:
            torch.set_num_threads(_usual_threads.pop())


@contextmanager
def warnings_told(notify: Callable[[str], None]) -> Iterator[None]:
    """Within this, a warning is one of the session's messages."""
    if not is_main_thread():
        yield
        return
    usual = warnings.showwarning
    warnings.showwarning = lambda message, *_: notify(f"warning: {message}")
    try:
        yield
    finally:
        warnings.showwarning = usual


class StopRequest:
    """Keeps the first `reason` to stop. `asked` is the `stop` argument of `run_session`."""

    def __init__(self, asked: Callable[[], object] | None) -> None:
        self.reason: str | None = None
        self._asked = asked
        self._interrupted_at: float | None = None

    def request(self, reason: str) -> None:
        """Ask the session to stop after its present chunk."""
        self.reason = self.reason or reason

    def is_made(self) -> bool:
        """Tell whether anything has asked the session to stop."""
        answer = self._asked() if self._asked else None
        if answer:
            self.request(answer if isinstance(answer, str) else "it was asked to stop")
        return self.reason is not None

    @contextmanager
    def from_signals(self) -> Iterator[None]:
        """Within this, signals are requests and do not end the process. Ctrl-C twice raises."""
        with ExitStack() as stack:
            if is_main_thread():
                for name in filter(_is_heeded, _REASONS):
                    number = getattr(signal, name)
                    usual = signal.signal(number, self._on_signal)
                    stack.callback(signal.signal, number, usual)
                stack.enter_context(self._holding_the_console())
            yield

    def _on_signal(self, number: int, _: object) -> None:
        name = signal.Signals(number).name
        if name in _INTERRUPTS:
            self._interrupted_at = self._interrupted_at or time.monotonic()
            if time.monotonic() - self._interrupted_at > _REPEAT_SECONDS:
                raise KeyboardInterrupt
        self.request(_REASONS[name])

    @contextmanager
    def _holding_the_console(self) -> Iterator[None]:
        """Windows ends a process as soon as the handler of its closing console returns."""
        if sys.platform != "win32":
            yield
            return
        import ctypes

        done = threading.Event()

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
        def handler(event: int) -> bool:
            if event not in _CONSOLE_CLOSES:
                return False
            self.request("its terminal was closed")
            return done.wait()

        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            done.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)


def _is_heeded(name: str) -> bool:
    """A signal that is ignored, as under nohup, or that has a handler already, is left alone."""
    if not hasattr(signal, name):
        return False
    handler = signal.getsignal(getattr(signal, name))
    if name in _INTERRUPTS:
        return handler is not None  # one that was not set from Python could not be put back
    return handler == signal.SIG_DFL
