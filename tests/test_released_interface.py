"""A program written for rbseis 0.1.0 keeps working. New keywords and defaults are allowed."""

import inspect
import json
import os
import pkgutil
import shlex
import subprocess
import sys

import pytest
import released
from released import RECORDS

import rbseis as rb
from rbseis._cli import parser

INTERFACE = json.loads((RECORDS / "interface.json").read_text(encoding="utf-8"))
# The samples that take seconds. The test command runs the current manual's versions of them.
LONG = {"embedding", "field-data", "inversion", "readme", "spectral-elements", "tutorial"}
NEEDS = {
    "embedding": "torch",
    "formats": "segyio",
    **dict.fromkeys(["field-data", "plots", "readme", "solvers", "tutorial"], "matplotlib"),
}


def assert_accepts(function, recorded):
    """Check that every call that suited the `recorded` parameters still means the same."""
    words, signature = recorded.split(), inspect.signature(function)
    positional = [word.rstrip("=") for word in recorded.partition("*")[0].split()]
    names = [word.rstrip("=") for word in words if word != "*"]
    required = [word for word in words if word != "*" and not word.endswith("=")]
    signature.bind(**dict.fromkeys(names))
    signature.bind(**dict.fromkeys(required))
    assert signature.bind_partial(*positional).arguments == {name: name for name in positional}


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_name_takes_its_released_arguments(name):
    module, _, last = name.rpartition(".")
    if module == "rbseis.torch":
        pytest.importorskip("torch")
    assert last in pkgutil.resolve_name(module).__all__
    if (recorded := INTERFACE["names"][name]) is not None:
        assert_accepts(pkgutil.resolve_name(name), recorded)


@pytest.fixture(scope="module")
def instances():
    return released.one_of_each_class()


@pytest.mark.parametrize("name", INTERFACE["members"])
def test_a_released_attribute_or_method_is_still_there(instances, name):
    kind, member = name.split(".")
    found = getattr(instances[kind], member)
    if (recorded := INTERFACE["members"][name]) is None:
        assert not inspect.ismethod(found)
    else:
        assert_accepts(found, recorded)


@pytest.mark.parametrize(
    "changed",
    [
        lambda model, *, survey=None, dt=1: None,
        lambda model, survey, *, dt=1: None,
        lambda model, solver=None, survey=None, *, dt=1: None,
        lambda model, survey=None, *, interval=1: None,
        lambda model, survey=None, *, dt=1, samples: None,
    ],
)
def test_a_signature_that_would_break_a_program_is_noticed(changed):
    assert_accepts(lambda model, survey=None, dt=2, *, new=None: None, "model survey= * dt=")
    with pytest.raises((TypeError, AssertionError)):
        assert_accepts(changed, "model survey= * dt=")


def test_the_warning_is_still_a_user_warning():
    assert issubclass(rb.RbseisWarning, UserWarning)


def test_released_flags_and_their_choices_are_accepted():
    top, refused = parser(), []
    for line in (RECORDS / "commands.txt").read_text(encoding="utf-8").splitlines():
        try:
            top.parse_args(shlex.split(line, comments=True))
        except SystemExit:
            refused.append(line)
    assert refused == []
    released.command("--version")


@pytest.mark.slow
@pytest.mark.parametrize(
    "sample",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.ci_only] * (path.stem in LONG))
        for path in sorted(RECORDS.glob("manual/*.txt"))
    ],
)
def test_the_released_manuals_samples_run(sample, tmp_path):
    if sample.stem in NEEDS:
        pytest.importorskip(NEEDS[sample.stem])
    run = subprocess.run(
        [sys.executable, sample],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert run.returncode == 0, run.stderr
