"""The README and the manual: samples run, commands parse and links lead somewhere.

A page's ``python`` blocks run as one script, in an empty folder. Fence as ``py`` what cannot run.
"""

import argparse
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from rbseis._cli import parser

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("README.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
ABSENT_EXTRA = re.compile(
    r"No module named '(matplotlib|segyio|obspy|openpyxl|torch|dask|distributed|mpi4py)'"
)
# The samples of these pages take the longest.
LONG = {"earthquakes", "elastic", "field-data", "plots", "processing", "solvers"}
LONG |= {"eikonal", "embedding", "formats", "inversion", "misfits", "spectral-elements", "tutorial"}


def text_of(page):
    return page.read_text(encoding="utf-8")


def script_of(page):
    """Return a page's samples on the lines where they stand, so that tracebacks point at it."""
    text, script = text_of(page), ""
    for block in BLOCK.finditer(text):
        if block[1] == "python":
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.ci_only] * (page.stem in LONG))
        for page in PAGES
        if script_of(page)
    ],
)
def test_samples_run(page, tmp_path):
    script = tmp_path / f"samples_{page.stem.replace('-', '_')}.py"
    script.write_text(script_of(page), encoding="utf-8")
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    run = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    if run.returncode and (absent := ABSENT_EXTRA.search(run.stderr)):
        pytest.skip(f"{page.name} needs {absent[1]}")
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", BLOCK.sub("", text_of(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


def test_commands_parse():
    blocks = "".join(block[2] for page in PAGES for block in BLOCK.finditer(text_of(page)))
    commands = re.findall(r"^rbseis (\w.*)", blocks.replace("\\\n", " "), re.MULTILINE)
    assert commands
    for command in commands:
        assert parser().parse_args(shlex.split(command, comments=True)).command


def command_names():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return list(commands.choices)


@pytest.mark.parametrize("command", command_names())
def test_every_option_is_in_the_manual(command, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    option = re.compile(r"--[a-z][a-z-]+")
    manual = text_of(ROOT / "docs" / "command-line.md")
    assert f"rbseis {command}" in manual
    assert set(option.findall(capsys.readouterr().out)) <= set(option.findall(manual))
