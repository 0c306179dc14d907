"""The examples in the docstrings run, each in an empty folder, and give what they show."""

import doctest
import importlib
import inspect
import pkgutil
import sys

import pytest

import rbseis as rb

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
OPTIONAL = {"matplotlib", "segyio", "obspy", "openpyxl", "torch"}


def importable(names):
    """Yield each of these modules, unless it needs an extra that is not installed."""
    for name in names:
        try:
            yield importlib.import_module(name)
        except ImportError as error:
            if error.name not in OPTIONAL:
                raise


def public_objects():
    names = ["rbseis", "rbseis.cases", "rbseis.plot", "rbseis.processing", "rbseis.torch"]
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in importable(names)
        for name in module.__all__
        if callable(getattr(module, name))
    }


def docstrings_with_examples():
    """Return those of the whole package, since public classes have methods in private modules."""
    names = [found.name for found in pkgutil.walk_packages(rb.__path__, "rbseis.")]
    modules = [rb, *importable(name for name in names if name != "rbseis.__main__")]
    found = [test for module in modules for test in doctest.DocTestFinder().find(module, globs={})]
    return [test for test in found if test.examples]


@pytest.fixture(autouse=True)
def empty_folder_and_no_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("docstring", docstrings_with_examples(), ids=lambda test: test.name)
def test_the_example_gives_what_it_shows(docstring):
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=FLAGS).run(
        docstring, out=report.append
    )
    text = "".join(report)
    for package in OPTIONAL:
        if f"No module named '{package}'" in text:
            pytest.skip(f"could not import {package}")
    if outcome.failed:
        pytest.fail(text, pytrace=False)


def test_every_public_function_and_class_has_an_example():
    parser = doctest.DocTestParser()
    without = [
        name
        for name, item in public_objects().items()
        if not parser.get_examples(inspect.cleandoc(item.__doc__ or ""))
    ]
    assert not without, f"these have no example: {', '.join(without)}"
