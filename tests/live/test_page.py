import http.client
import shutil
import socket
import threading
from contextlib import contextmanager
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import HANDS, LATERALITY, quick
from streams import SFREQ, TMAX, start, tape

from abl_eeg.live.cues import CueCodes, classes_of
from abl_eeg.live.page.display import Display
from abl_eeg.live.page.quality import channel_quality
from abl_eeg.live.page.server import PageServer
from abl_eeg.live.playback import Player
from abl_eeg.live.session import Session
from abl_eeg.live.watch import FileWatch

HOSTILE = "<img src=x onerror=alert(1)>"


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_signal_quality(unit):
    seconds = np.arange(500) / 250
    signals = np.random.default_rng(0).normal(0, 1, (6, 500)) + 14 * np.sin(63 * seconds)
    signals += 60_000 + 30 * seconds
    signals[1] += 200 * np.sin(40 * seconds)
    signals[2] += 80 * np.sin(2 * np.pi * 60 * seconds)
    signals[3, 200:400], signals[4, 7], signals[5] = 5, np.nan, 0
    info = mne.create_info(list("abcdef"), 250, "eeg")
    info["bads"] = ["f"]
    found = channel_quality(signals * unit, info)
    assert [c.state for c in found] == ["good", "noisy", "hum", "flat", "missing", "ignored"]
    assert found[0].microvolts == pytest.approx(10, abs=1) == np.std(found[0].trace)


def test_only_the_page_itself_is_served():
    cues = []
    server = PageServer(0, lambda name: not cues.append(name) and name == "feet")
    own = server.url.rstrip("/")

    def status(method, path, headers=(), body=None):
        connection = http.client.HTTPConnection("127.0.0.1", server.server_port, timeout=10)
        connection.request(method, path, body, dict(headers))
        with connection.getresponse() as response:
            return response.status

    assert server.socket.getsockname()[0] == "127.0.0.1"
    assert status("GET", "/") == status("GET", "/", {"Host": f"localhost:{server.server_port}"})
    assert (status("GET", "/"), status("GET", "/../server.py")) == (200, 404)
    for foreign in (
        {"Host": f"example.test:{server.server_port}"},
        {"Origin": "http://example.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert status("GET", "/events", foreign) == 403
        assert status("POST", "/cue", {"Origin": own} | foreign, "feet") == 403
    assert status("POST", "/cue", body="feet") == 403 and not cues
    assert [status("POST", "/cue", {"Origin": own}, cue) for cue in ("feet", "x")] == [204, 409]
    with pytest.raises(OSError, match="Give --page another"):
        PageServer(server.server_port, bool)
    server.close()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", server.server_port))


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not program:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@contextmanager
def shown(browser, played, decoder, speed):
    """Open the page on a session that plays a tape. Yields it with the list of decisions."""
    display, player, stop = Display(0), Player(played, speed), threading.Event()
    stream, _ = start(played, decoder, notify=display.notify)
    codes, decisions = CueCodes(None, classes_of(decoder, None)), []
    display.begin(player, codes, tmax=TMAX, pace=None, presents_cues=not played.cues, recording="")
    page, asked, errors = browser.new_page(), [], []
    page.on("request", lambda request: asked.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.clock.install()
    page.goto(display.url)
    session = Session(
        player, stream, [decisions.append], display.notify, FileWatch([]), None, display
    )
    running = threading.Thread(target=session.run, args=[stop])
    running.start()
    try:
        yield page, decisions
    finally:
        stop.set()
        running.join()
        display.close()
    page.get_by_text("Session ended").wait_for()
    assert not errors and all(url.startswith(display.url) for url in asked)


def test_the_page_shows_a_session(browser, rules):
    played = tape(22)
    played.samples[3, 60 * SFREQ :] = 0
    played.info.rename_channels({"Cz": HOSTILE})
    decoder = quick(classes=HANDS, kb=rules(LATERALITY.replace("laterality", f"'{HOSTILE}'")))
    played.cues = played.cues[:20]
    with shown(browser, played, decoder, 30) as (page, decisions):
        page.get_by_text("From 20 trials").wait_for()
        page.locator("#messages", has_text=f"{HOSTILE} is flat").wait_for()
        page.locator(".channel.flat", has_text=HOSTILE).wait_for()
        assert page.inner_text("#summary") == "6 of 7 channels good"
        assert page.inner_text("#verdict").startswith("Above chance after")
        last, n_right = decisions[-1], sum(each.label == each.cue for each in decisions)
        assert page.inner_text("#label").startswith(last.label.replace("_", " "))
        assert page.inner_text("#reason") == last.reason and HOSTILE in last.reason
        assert page.inner_text("#tally").startswith(f"{n_right} as cued")
        left, width = page.eval_on_selector(".fill", "e => [e.style.left, e.style.width]")
        assert float(width[:-1]) == pytest.approx(
            100 * max(last.probabilities.values()) - 50, abs=1
        )
        assert (left == "50%") == (last.label == "right_hand")
        assert page.locator("img").count() == 0 and page.locator("#start").is_hidden()


def test_the_page_presents_cues(browser):
    played, seen = replace(tape(200), cues=[]), []
    with shown(browser, played, quick(perception="none", classes=HANDS), 8) as (page, decisions):
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 60)
        page.fill("#count", "4")
        page.click("#start")
        for _ in range(70):
            instruction = page.inner_text("#instruction")
            if instruction.startswith("Imagine") and f"Trial {len(seen) + 1} " in page.inner_text(
                "#progress"
            ):
                seen.append(instruction.removeprefix("Imagine: ").replace(" ", "_"))
                page.clock.run_for(50)
                page.locator("#trials i").nth(len(seen) - 1).wait_for()
            page.clock.run_for(500)
    assert instruction == "Done"
    assert [each.cue for each in decisions] == seen and sorted(seen) == sorted(HANDS * 2)
