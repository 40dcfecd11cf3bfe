"""The manual's examples, the scripts in examples/, and the installed package."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from difflib import get_close_matches
from importlib import import_module
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, hide, names, python, small_subject

from abl_eeg import __version__
from abl_eeg.cli import main
from abl_eeg.cli.arguments import build_parser

PAGES = sorted({*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")})
GUIDES = ROOT / "docs/guides"


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_block(language, code, namespace):
    """Run Python and `abl-eeg` commands. Write sheets, and files that a first comment names."""
    if language == "python":
        exec(code, namespace)
    elif language == "csv":
        Path("study.csv" if code.startswith("file,subject") else "labels.csv").write_text(code)
    elif language == "prolog" or (language == "toml" and re.match(r"# \S+\.toml\n", code)):
        Path(code.split()[1]).write_text(code, encoding="utf-8")
    for command in re.findall(r"^abl-eeg (.*)", code * (language != "text"), re.MULTILINE):
        arguments = shlex.split(command, comments=True)
        # These need a whole data set, or would broadcast: tests/live runs LSL in isolation.
        if {"DATA", "live", "--lsl", "--physionet"} & set(arguments):
            build_parser().parse_args(arguments)
        elif {"replay", "--live"} & set(arguments):
            assert main([*arguments, "--speed", "max", "--page", "0"]) == 0
        else:
            assert main(arguments) == 0


def without_digits(text):
    return " ".join(re.sub(r"[-+]?\d+(\.\d+)?", "0", text).split())


def is_printed(shown, printed):
    """Tell whether a page's output is real. Digits may differ by machine, and `...` omits text."""
    if all(without_digits(piece) in without_digits(printed) for piece in shown.split("...")):
        return True
    # Another machine may also reorder or tip a close case.
    lines = [line for line in shown.splitlines() if line not in ("", "...")]
    return all(get_close_matches(line, printed.splitlines(), 1, 0.8) for line in lines)


@pytest.fixture(scope="module")
def simulated_files(tmp_path_factory):
    """A folder with `day1.edf`, `day2.edf`, a `labels.csv` for the first, and `rest.edf`."""
    folder = tmp_path_factory.mktemp("recordings")
    for seed, name in reversed(list(enumerate(["day1.edf", "day2.edf"]))):
        epochs = small_subject(24, seconds=5, effect=0.7, random_state=seed)
        raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
        raw.set_annotations(mne.Annotations(5 * np.arange(24), 0, names(epochs).astype(str)))
        raw.export(folder / name)
    rest = small_subject(24, seconds=5, effect=0, random_state=0)
    mne.io.RawArray(np.hstack(list(rest.get_data())), rest.info).export(folder / "rest.edf")
    sheet = pd.DataFrame({"trial": range(24), "label": hide(epochs, 3)})
    sheet.to_csv(folder / "labels.csv", index=False)
    return folder


@pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: "-".join(page.relative_to(ROOT).parts[-2:])
)
def test_page(page, simulated_files, tmp_path, monkeypatch, capsys, request):
    """Each block runs, and each `text` block shows what was printed since the last one."""
    shutil.copytree(simulated_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def download(subjects, runs, **_):
        real = request.getfixturevalue("real")
        pairs = product(np.atleast_1d(subjects), np.atleast_1d(runs))
        return [
            real / f"physionet/S{subject:03}/S{subject:03}R{run:02}.edf" for subject, run in pairs
        ]

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", download)
    if page == GUIDES / "study.md":  # tests/evaluation draws a study's reports, which is slow
        monkeypatch.setattr("abl_eeg.report.page.render", lambda *_, **__: "")
    namespace = {}
    for language, code in blocks(page):
        run_block(language, code, namespace)
        if language == "text":
            printed = "\n".join(capsys.readouterr())
            assert code.strip(". \n") and is_printed(code, printed), printed
    if page == GUIDES / "decode.md":
        assert namespace["decoder"].score(namespace["test"]) > 0.7


def commands(parser):
    """Yield a parser, and those of all commands below it."""
    yield parser
    for action in vars(parser)["_actions"]:
        if isinstance(action.choices, dict):
            for child in action.choices.values():
                yield from commands(child)


def test_the_page_of_the_command_line_names_every_command():
    page = (ROOT / "docs/reference/command-line.md").read_text(encoding="utf-8")
    every = {parser.prog.removeprefix("abl-eeg ") for parser in commands(build_parser())}
    assert set(re.findall(r"^\| `(.*?)`", page, re.MULTILINE)) == every - {"abl-eeg", "rules"}


def test_every_flag_of_the_manual_exists():
    flag = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
    ours = set(flag.findall(" ".join(parser.format_usage() for parser in commands(build_parser()))))
    # docs/background also names flags of the scripts in benchmarks/.
    pages = [ROOT / "README.md", *GUIDES.glob("*.md"), *ROOT.glob("docs/reference/*.md")]
    for page in pages:
        text = re.sub(r"`dask .*?`", "", page.read_text(encoding="utf-8"))
        assert set(flag.findall(text)) <= ours | {"--help"}, page


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {__version__}\n" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/reference/api.md").read_text(), re.MULTILINE)
    for module in ("", ".perception", ".report", ".live", ".evaluation"):
        public = set(import_module(f"abl_eeg{module}").__all__) - {"__version__"}
        assert {f"abl_eeg{module}.{name}" for name in public} <= set(listed)


def percentages(text):
    return [float(number) for number in re.findall(r"([\d.]+)%", text)]


# What each example must show, from its variables and its printed text.
OUTCOMES = {
    "cursor_outcomes": lambda _, text: 55 < percentages(text)[0] < percentages(text)[1] - 3,
    # Recall and its interval, for the feet, the silent left hand and the right hand.
    "limb_assessment": lambda _, text: percentages(text)[4] < min(percentages(text)[1::6]) - 15,
    "muscle_fatigue": lambda own, _: (
        own["accuracy"][100]["EMG alone"] > 0.85 > 0.65 > own["accuracy"][0]["EMG alone"]
        and own["accuracy"][100]["EEG alone"] == own["accuracy"][0]["EEG alone"] > 0.65
    ),
}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [str(script)])
    variables, text = runpy.run_path(str(script)), capsys.readouterr().out
    assert "simulated" in text.lower()
    assert OUTCOMES[script.stem](variables, text), text


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_when_installed_outside_the_checkout(source, tmp_path):
    project = tmp_path / "project"
    for name in ("abl_eeg", "kb"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    if source == "wheel":
        python("-m", "hatchling", "build", "-t", "wheel", cwd=project, check=True)
        [requirement] = (project / "dist").glob("*.whl")
    else:
        for step in ("init", "add .", "-c user.name=t -c user.email=t@example.org commit -m t"):
            subprocess.run(["git", *step.split()], cwd=project, check=True, capture_output=True)
        requirement = f"git+{project.as_uri()}"
    site, flags = tmp_path / "site", ["--no-deps", "--no-index", "--no-build-isolation"]
    python("-m", "pip", "install", *flags, "--target", site, requirement, check=True)
    assert (site / "bin/abl-eeg").exists()
    code = (
        "from abl_eeg.cli import main; from abl_eeg.rules.sources import SHIPPED_FOLDER\n"
        "print(SHIPPED_FOLDER); main(['demo', '--report', 'report.html'])"
    )
    output = python("-c", code, cwd=site).stdout
    assert output.startswith(f"{site / 'abl_eeg/kb'}\nA simulated subject")
    before, after = map(float, re.findall(r"abduction +([\d.]+)%", output))
    assert after > before + 5
    assert (site / "report.html").exists()
