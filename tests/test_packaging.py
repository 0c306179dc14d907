"""The package's layers, what importing it needs, and what it ships."""

import ast
import graphlib
import subprocess
import sys
import tomllib
import traceback
from collections import defaultdict
from importlib import metadata, resources
from pathlib import Path

import pytest
import straight_rays
from small_inversions import crosswell, pick_problem

import rbseis as rb

CHECKOUT = Path(__file__).parents[1]
PACKAGE = Path(rb.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))

# From the bottom up. A module may import from its own layer and those before it.
LAYERS = [
    {"_data", "_extras"},
    {"_solvers", "processing"},
    {"_problem"},
    {"_inversion"},
    {"_files", "cases", "plot", "torch"},
    {"__init__"},
    {"_cli", "__main__"},
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer}
BINDINGS = {path.stem for path in PACKAGE.rglob("_*.pyi")}


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def package_imports(path):
    """Yield each name in rbseis that a file imports, as a list of its dotted parts."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.split(".")[0] == "rbseis")


def test_imports_run_down_the_layers():
    upward = [
        (str(path), ".".join(name))
        for path in SOURCES
        for name in package_imports(path)
        if RANK.get(name[0] if name else "", RANK["__init__"]) > RANK[part_of(path)]
    ]
    assert upward == []


def module_of(path):
    """Return a file's module below rbseis, as a tuple of its dotted parts."""
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    return parts[:-1] if parts[-1] == "__init__" else parts


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and those for type checking count too: a reader must follow them."""
    modules = {module_of(path): path for path in SOURCES}
    compiled = {module_of(path) for path in PACKAGE.rglob("_*.pyi")}

    def home(name):
        """Return the module that an import names, or else the one that holds the imported name."""
        return name if name in modules or name in compiled else home(name[:-1])

    graph = {
        ".".join(module): {".".join(home(tuple(name))) for name in package_imports(path)}
        for module, path in modules.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(name or "rbseis" for name in reversed(error.args[1])))


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for path in [*SOURCES, *PACKAGE.rglob("_*.pyi")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(".".join(module_of(path)))
    shared = {name: modules for name, modules in homes.items() if len(modules) > 1}
    assert not shared, f"these names stand for several classes: {shared}"


def test_a_gradient_is_four_calls_from_the_solver(monkeypatch):
    calls, back_project = [], straight_rays.Solution.back_project

    def traced(*arguments):
        frames = (frame for frame in traceback.extract_stack() if str(PACKAGE) in frame.filename)
        calls[:] = [frame.name for frame in frames]
        return back_project(*arguments)

    monkeypatch.setattr(straight_rays.Solution, "back_project", traced)
    true, start, survey = crosswell()
    pick_problem(true, survey).evaluate(start)
    assert calls == ["evaluate", "compare_traces", "run", "back_project"]  # as the manual has it


def test_only_solvers_touch_the_bindings():
    users = {
        part_of(path) for path in SOURCES for name in package_imports(path) if BINDINGS & set(name)
    }
    assert users == {"_solvers"}


def test_the_c_code_has_no_python_in_it():
    sources = list((CHECKOUT / "csrc").rglob("*.[ch]"))
    assert sources
    assert not [path for path in sources if "Python.h" in path.read_text(encoding="utf-8")]


def test_importing_the_package_loads_only_numpy_scipy_and_tqdm():
    script = (
        "import sys, numpy, scipy.optimize, scipy.signal, scipy.io, tqdm.auto\n"
        "before = set(sys.modules)\n"
        "import rbseis\n"
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    )
    owners = metadata.packages_distributions()
    loaded = {owner for name in output.stdout.split() for owner in owners.get(name, [])}
    assert "rbseis" in output.stdout.split()
    assert loaded <= {"rbseis", "numpy", "scipy", "tqdm"}


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [
        ("matplotlib", "rbseis.plot.model(rbseis.cases.example(1).true)", "plot"),
        ("torch", "import rbseis.torch", "torch"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(module, call, extra):
    script = f"import sys; sys.modules[{module!r}] = None; import rbseis; {call}"
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert f'pip install "rbseis[{extra}]"' in output.stderr


def test_type_information_is_shipped():
    assert resources.files("rbseis").joinpath("py.typed").is_file()
    compiled = [path for path in PACKAGE.rglob("*") if path.suffix in (".so", ".pyd")]
    assert {path.name.partition(".")[0] for path in compiled} == BINDINGS


def test_the_citation_names_this_version():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"\nversion: {project['version']}\n" in (CHECKOUT / "CITATION.cff").read_text("utf-8")
