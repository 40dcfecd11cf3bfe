import http.client
import shutil
import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby

import mne
import numpy as np
import pytest
from helpers import HANDS, LATERALITY, quick
from streams import SFREQ, TMAX, start, tape, trained

from abl_eeg.live import Decision, SelfPaced
from abl_eeg.live.cues import CueCodes, classes_of
from abl_eeg.live.page.display import Display, channel_quality
from abl_eeg.live.page.server import PageServer
from abl_eeg.live.page.stage import Stage
from abl_eeg.live.presenter import Presenter
from abl_eeg.live.protocol import Protocol
from abl_eeg.live.session.loop import ChunkLoop, FileWatch
from abl_eeg.live.sources import Chunk
from abl_eeg.live.tally import Tally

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
        for path in ("/events", "/participant", "/participant/events"):
            assert status("GET", path, foreign) == 403
        assert status("POST", "/command", {"Origin": own} | foreign, "feet") == 403
    assert status("POST", "/command", body="feet") == 403 and not cues
    assert [status("POST", "/command", {"Origin": own}, cue) for cue in ("feet", "x")] == [204, 409]
    with pytest.raises(OSError, match="page= another"):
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


# Keeps what the participant's window has shown and sounded, as that passes too quickly to ask for.
WATCH = """
window.seen = [];
window.beeps = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function () { window.beeps++; start.call(this); };
new MutationObserver(() => window.seen.push({
  text: document.querySelector("#instruction")?.textContent,
  bars: [...document.querySelectorAll(".fill")]
    .map((e) => [e.style.left, e.style.width, e.className]),
})).observe(document, { subtree: true, childList: true, attributes: true });
"""

# A trace's scale, and whether it touches the top or the bottom of its canvas.
TRACE = """(tile) => {
  const canvas = tile.querySelector("canvas");
  const row = (y) => canvas.getContext("2d").getImageData(0, y, canvas.width, 1).data.some(Boolean);
  return [parseInt(tile.lastChild.textContent.slice(1)), row(0) || row(canvas.height - 1)];
}"""


class EvenSource:
    """Plays a tape in equal steps however busy the machine is, so that no phase is skipped."""

    def __init__(self, played, speed):
        self.name, self.info, self.played = played.name, played.info, played
        self.step, self.seconds = 0.02 * speed, 0.0

    def now(self):
        return self.seconds

    def read(self):
        time.sleep(0.02)
        played, first, last = self.played, self.seconds, self.seconds + self.step
        part, self.seconds = (first <= played.times) & (played.times < last), last
        cues = [cue for cue in played.cues if first <= cue[0] < last]
        return Chunk(played.samples[:, part], played.times[part], cues) if part.any() else None


@contextmanager
def shown(browser, played, decoder, speed, protocol=None, **options):
    """Open the page on a session that plays a tape. Yields it with the final decisions."""
    stop, decisions = threading.Event(), []
    display, player = Display(0, stop.set), EvenSource(played, speed)
    stream, _ = start(played, decoder, notify=display.notify, **options)
    codes = CueCodes(None, classes_of(decoder, None))
    tally, pace = Tally(len(codes.names)), options.get("self_paced")
    presenter = protocol and Presenter(protocol, codes.markers(), player.now, display.notify)
    display.begin(player, codes, tally, tmax=TMAX, pace=pace, presenter=presenter, recording="")
    context, asked, errors = browser.new_context(), [], []
    context.on("request", lambda request: asked.append(request.url))
    context.on("weberror", lambda error: errors.append(error.error))
    page = context.new_page()
    page.goto(display.url)
    outputs = [tally.add, lambda decision: decision.final and decisions.append(decision)]
    session = ChunkLoop(
        player, stream, outputs, display.notify, FileWatch([]), None, display, presenter
    )
    running = threading.Thread(target=session.run, args=[stop.is_set])
    running.start()
    try:
        yield page, decisions
    finally:
        stop.set()
        running.join()
        display.conclude([f"The report is {HOSTILE}"])
        display.close()
    page.get_by_text("Session ended").wait_for()
    assert page.inner_text("#conclusion") == f"The report is {HOSTILE}"
    assert not errors and all(url.startswith(display.url) for url in asked)
    context.close()


def test_the_page_shows_a_session(browser, rules):
    played = tape(22)
    played.samples[3, 60 * SFREQ :] = 0
    played.samples[0, 60 * SFREQ :] *= 50
    played.info.rename_channels({"Cz": HOSTILE})
    decoder = quick(classes=HANDS, kb=rules(LATERALITY.replace("laterality", f"'{HOSTILE}'")))
    played.cues = played.cues[:20]
    with shown(browser, played, decoder, 30) as (page, decisions):
        page.get_by_text("From 20 trials").wait_for()
        page.locator("#messages", has_text=f"{HOSTILE} is flat").wait_for()
        page.locator(".channel.flat", has_text=HOSTILE).wait_for()
        page.locator(".channel.noisy").wait_for()
        assert page.inner_text("#summary") == "5 of 7 channels good"
        assert page.locator("#head .site").count() == 6 and HOSTILE in page.inner_text("#unplaced")
        assert page.locator("#head .noisy text").text_content() == "FC3"
        c3, c4, cp4 = (page.locator(f"#site-{row}").bounding_box() for row in (2, 4, 6))
        assert c3["x"] < c4["x"] and c4["y"] < cp4["y"]
        scale, edge = page.eval_on_selector(".channel.noisy", TRACE)
        assert scale >= 500 and not edge
        assert page.inner_text("#verdict").startswith("Above chance after")
        last, n_right = decisions[-1], sum(each.label == each.cue for each in decisions)
        assert page.inner_text("#label").startswith(last.label.replace("_", " "))
        assert page.inner_text("#reason") == last.reason and HOSTILE in last.reason
        assert page.inner_text("#tally").startswith(f"{n_right} right")
        assert "2.0 s to a decision" in page.inner_text("#speed")
        assert "bits a minute" in page.inner_text("#speed")
        assert page.locator("img").count() == 0 and page.locator("#start").is_hidden()


def test_a_protocol_runs_in_both_windows(browser, monkeypatch):
    monkeypatch.setattr("abl_eeg.live.presenter._REPORT_SECONDS", 4)  # for a busy machine
    times = {
        "baseline": 1,
        "cross": 1,
        "cue": 1,
        "imagery": 1.5,
        "pause": (1, 1),
        "run_break": 1500,
    }
    protocol = Protocol(tuple(HANDS), feedback=(False, True), seed=1, **times)
    played = replace(tape(600), cues=[])
    with shown(browser, played, trained(), 10, protocol, feedback=0.2) as (page, decisions):
        page.fill("#count", "2")
        page.click("#start")
        page.locator("#phase", has_text="window is not visible").wait_for()
        page.click("#pause:text('Pause')")
        page.wait_for_selector("#pause:text('Resume')")
        window = page.context.new_page()
        window.add_init_script(WATCH)
        window.goto(f"{page.url}participant")
        page.get_by_text("No beep yet").wait_for()
        window.click("#stage")
        page.get_by_text("window is ready").wait_for()
        window.get_by_text("Paused").wait_for()
        page.click("#pause:text('Resume')")
        window.get_by_text("Break").wait_for()
        first_run, n_beeps = window.evaluate("[seen.splice(0), beeps]")

        window.evaluate("Object.defineProperty(document, 'hidden', {value: 1, configurable: true})")
        page.locator("#watched", has_text="not visible").wait_for()
        page.click("#skip")
        page.locator("#phase", has_text="window is not visible").wait_for()
        assert len(decisions) == 2
        window.evaluate("delete document.hidden")
        window.get_by_text("Thank you").wait_for()
        second_run, beeps = window.evaluate("[seen, beeps]")
        assert window.evaluate("Boolean(document.fullscreenElement)") and beeps >= n_beeps + 2

    texts = [view["text"] for view in first_run + second_run]
    cues = [text for text, _ in groupby(texts) if text and text.startswith("Imagine")]
    assert cues == [f"Imagine: {each.cue.replace('_', ' ')}" for each in decisions]
    assert len(cues) == 4 and not any(view["bars"] for view in first_run)
    trials = [
        list(views) for has_bar, views in groupby(second_run, lambda v: bool(v["bars"])) if has_bar
    ]
    for views, decision in zip(trials, decisions[2:], strict=True):
        bars = [view["bars"][0] for view in views]
        assert bars[0][:2] == ["50%", "0%"] and len({width for _, width, _ in bars}) > 2
        left, width, kind = bars[-1]
        shares = decision.probabilities
        assert float(width[:-1]) == pytest.approx(100 * max(shares.values()) - 50, abs=0.1)
        assert (left == "50%") == (shares["right_hand"] > 0.5)
        outcomes = {None: "undecided", decision.cue: "right"}
        assert kind == f"fill {outcomes.get(decision.label, 'wrong')}"


def test_self_paced_use_of_three_classes(browser):
    classes = [*HANDS, "rest"]
    played, pace = tape(200, classes), SelfPaced(step=1)
    with shown(browser, played, trained(*classes), 10, self_paced=pace, learn=False) as (page, _):
        with page.expect_popup() as opened:
            page.click("#open")
        window = opened.value
        window.get_by_text("Imagine: left hand").wait_for()
        window.locator("#bars .chosen", has_text="right hand").wait_for()
        for each in (window, page):
            stage, last = (each.locator(part).last.bounding_box() for part in ("#stage", ".track"))
            assert each.locator(".track").count() == 3 and last["height"] > 10
            assert last["y"] + last["height"] < stage["y"] + stage["height"]
        page.locator("#tally", has_text="Commands").wait_for()
        page.on("dialog", lambda dialog: dialog.accept())
        with page.expect_response("**/command") as ended:
            page.click("#end")
        assert ended.value.status == 204


def test_the_bar_never_shows_another_trials_answer():
    stage = Stage(CueCodes(None, classes_of(trained(), None)), TMAX, False, None)
    left = {"left_hand": 0.9, "right_hand": 0.1}

    def bar(now, cues=(), decisions=()):
        chunk = Chunk(np.zeros((1, 1)), np.array([now]), list(cues))
        return stage.follow(chunk, list(decisions))["bar"]

    assert bar(0, [(1, "left_hand")]) is None
    assert bar(1)["probabilities"] == {}
    early = Decision(2, "left_hand", "", left, "left_hand", seconds=1)
    assert bar(2, decisions=[early]) == {"probabilities": left, "label": "left_hand", "final": True}
    assert bar(3, [(2.9, "right_hand")])["probabilities"] == {}
    assert bar(3.1, decisions=[replace(early, time=3, seconds=2)])["probabilities"] == {}
    assert bar(9) is None
