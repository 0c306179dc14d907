"""Write ``data/released``: what rbseis 0.1.0 accepted, and files that it wrote.

The records are evidence, and are not made again when the package changes. To add one, install
commit 258d183 and run ``python tests/record_released.py PATH_OF_ITS_CHECKOUT``.
"""

import argparse
import contextlib
import gzip
import importlib
import inspect
import json
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import released
from released import RECORDS

import rbseis as rb
from rbseis._cli import parser

MODULES = ["rbseis", "rbseis.cases", "rbseis.plot", "rbseis.processing", "rbseis.torch"]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def parameters(function):
    """Return the named parameters as they are written in a ``def``, with ``=`` for any default."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            words.append(each.name + "=" * (each.default is not each.empty))
    return " ".join(words)


def interface():
    names, members = {}, {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            has_signature = callable(item) and item is not rb.RbseisWarning
            names[f"{module.__name__}.{name}"] = parameters(item) if has_signature else None
    for kind, instance in released.one_of_each_class().items():
        assert type(instance).__name__ == kind
        # The manual declared the solver protocol, which is the method `plan`, to be private.
        for name in dir(instance):
            if not name.startswith("_") and name != "plan":
                item = getattr(instance, name)
                members[f"{kind}.{name}"] = parameters(item) if inspect.ismethod(item) else None
    return {"names": names, "members": members}


def uses(action):
    """Yield an argument with each of its spellings, choices and numbers of values."""
    counts = {None: [1], "?": [0, 1], "*": [0, 1, 2], "+": [1, 2]}.get(action.nargs, [action.nargs])
    for flag in action.option_strings or [""]:
        for value in action.choices or [{int: "2", float: "1.5"}.get(action.type, "name")]:
            for count in counts:
                yield " ".join([flag, *[str(value)] * count]).strip()


def command_lines(pages):
    lines = []
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        actions = [action for action in command._actions if action.dest != "help"]
        least = " ".join([name, *filter(None, (next(uses(a)) for a in actions if a.required))])
        for action in actions:
            if action.option_strings:
                lines += [f"{least} {use}" for use in uses(action)]
            else:
                options = [next(uses(a)) for a in actions if a.required and a.option_strings]
                lines += [" ".join([name, use, *options]).strip() for use in uses(action)]
    blocks = "".join(block[2] for page in pages for block in BLOCK.finditer(page.read_text()))
    lines += re.findall(r"^rbseis (\w.*)", blocks, re.MULTILINE)
    for line in lines:
        parser().parse_args(shlex.split(line, comments=True))
    return list(dict.fromkeys(lines))


def record_interface(checkout):
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    (RECORDS / "manual").mkdir(parents=True, exist_ok=True)
    (RECORDS / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    (RECORDS / "commands.txt").write_text("\n".join(command_lines(pages)) + "\n")
    for page in pages:
        # The PyTorch sample is fenced as "py" only because it needs an extra.
        fences = ("python", "py") if page.stem == "embedding" else ("python",)
        blocks = [block[2] for block in BLOCK.finditer(page.read_text()) if block[1] in fences]
        if blocks:
            (RECORDS / "manual" / f"{page.stem.lower()}.txt").write_text("\n".join(blocks))


def grid(model, survey):
    return {"start": model.velocity, "spacing": model.spacing, "origin": model.origin} | {
        name: getattr(survey, name) for name in ("sources", "receivers", "pairs")
    }


def crosswell(stations, anomaly=0.06):
    start = rb.Model(np.full((13, 13), 2000.0), 50.0)
    x, z = np.meshgrid(*start.axes, indexing="ij")
    bump = np.exp(-((x - 280) ** 2 + (z - 330) ** 2) / 150**2)
    depths = np.linspace(75, 525, stations)
    survey = rb.Survey([(50, depth) for depth in depths], [(550, depth) for depth in depths])
    return start.with_velocity(2000 * (1 + anomaly * bump)), start, survey


def crosswell_traces(anomaly=0.04):
    (true, start, survey), wavelet = crosswell(3, anomaly), rb.ricker(30.0)
    traces = rb.simulate(true, survey, wavelet, dt=0.004, samples=110).traces
    assert wavelet.t0 == 0
    source = {"wavelet": wavelet.samples, "wavelet_dt": wavelet.dt}
    return grid(start, survey) | source | {"traces": traces, "dt": 0.004}


def crosswell_picks(stations):
    true, start, survey = crosswell(stations)
    times = rb.traveltimes(true, survey, rb.ricker(30.0)).times
    return grid(start, survey) | {"times": times.round(6)}


def refraction_picks():
    stations = [(x, 0.0) for x in range(0, 52, 4)]
    survey = rb.Survey(stations[::3], stations)
    survey = survey.select(survey.offsets > 0)
    middle = (survey.sources[survey.pairs[:, 0], 0] + survey.receivers[survey.pairs[:, 1], 0]) / 2
    times = np.arcsinh(60 * survey.offsets / 800) / 30 * (1 + 0.004 * (middle - 24))
    picks = rb.Picks(survey, times.round(6), errors=5e-5)
    return grid(rb.starting_model(picks), survey) | {"times": picks.times, "errors": picks.errors}


def surface_traces():
    start = rb.Model(np.tile(1700.0 + 50 * np.arange(9), (15, 1)), 50.0, (-50, -100))
    survey = rb.Survey([(0, 0), (600, 0)], [(x, 0) for x in range(0, 601, 100)])
    survey, x = survey.select(survey.offsets > 250), start.axes[0][:, None]
    true = start.with_velocity(start.velocity + 60 * np.exp(-(((x - 200) / 150) ** 2)))
    traces = rb.simulate(true, survey, rb.ricker(40.0), dt=0.003, samples=160).traces
    return grid(start, survey) | {"traces": traces, "dt": 0.003}


class Killed(BaseException):
    pass


def kill_in_a_line_search(name, inputs):
    """Kill a run just after a trial step that it rejects. Return how many iterations had ended."""
    evaluate, state = rb.Problem.evaluate, {"finished": 0, "trials": 0}

    def finish(_, iteration):
        state.update(finished=iteration.number, trials=0)

    def evaluate_or_die(*arguments, **keywords):
        if keywords.get("refit"):  # only trial steps ask for this
            state["trials"] += 1
            if state["finished"] and state["trials"] == 2:
                raise Killed
        return evaluate(*arguments, **keywords)

    with mock.patch.object(rb.Problem, "evaluate", evaluate_or_die), contextlib.suppress(Killed):
        released.invert(name, inputs, 20, callback=finish)
        raise AssertionError("no trial step was rejected")
    return state["finished"]


def write_data(name, survey, inputs):
    """Write the files that the command called `name` reads its data from."""
    if name == "command_records":
        rb.write_seismograms("line.sgy", rb.Seismograms(survey, inputs["traces"], inputs["dt"]))
    elif name == "command_station_ids":
        places = enumerate([*survey.sources, *survey.receivers], 101)
        rows = zip(
            np.add(survey.pairs, [101, 101 + len(survey.sources)]), inputs["times"], strict=True
        )
        Path("stations.csv").write_text(
            "id,x,depth\n" + "".join(f"{n},{x},{z}\n" for n, (x, z) in places)
        )
        Path("ids.csv").write_text(
            "shot,receiver,t_s\n" + "".join(f"{a},{b},{t}\n" for (a, b), t in rows)
        )
    else:
        rb.write_picks("picks.csv", rb.Picks(survey, inputs["times"], inputs.get("errors")))


def record_checkpoint(name, inputs, finished):
    """Zip a checkpoint folder with its inputs, and with the history and model that it reached."""
    if name in released.COMMANDS:
        survey = rb.Survey(inputs["sources"], inputs["receivers"], inputs["pairs"])
        write_data(name, survey, inputs)
        if "--start" in released.COMMANDS[name]:
            start = rb.Model(inputs["start"], inputs["spacing"], inputs["origin"])
            rb.write_model("start.npy", start)
        result = released.invert_by_command(name, finished)
        shutil.rmtree("out")
    else:
        np.savez("inputs.npz", **inputs)
        finished = finished or kill_in_a_line_search(name, inputs)
        result = released.invert(name, inputs, finished)
    assert (result.iterations, result.stop) == (finished, "iterations"), result
    reached = released.contents(result)
    kept = {name: reached[name] for name in ("model", "history", "left_out")}
    Path("reached.json").write_text(json.dumps(kept))
    shutil.make_archive(str(RECORDS / "checkpoints" / name), "zip")


def record_checkpoints():
    few, many, line = crosswell_picks(4), crosswell_picks(8), refraction_picks()
    runs = {
        "waveforms": (crosswell_traces(), 2),
        "two_stages": (crosswell_traces(), 3),
        "line_search": (crosswell_traces(0.1), None),
        "picks": (many, 2),
        "refraction": (line, 3),
        "descent": (few, 2),
        "minibatch": (crosswell_picks(6), 2),
        "bounded": (few, 2),
        "command": (few, 2),
        "command_fitted_start": (line, 2),
        "command_station_ids": (few, 2),
        "command_records": (surface_traces(), 2),
        "elements": (crosswell_traces(), 1),
        "reflecting": (few, 2),
    }
    for name, run in runs.items():
        if (RECORDS / "checkpoints" / f"{name}.zip").exists():
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            record_checkpoint(name, *run)


def record_files():
    """Write a file of each kind, and beside them what the release read from each."""
    folder = RECORDS / "files"
    folder.mkdir(exist_ok=True)
    for ndim in (2, 3):
        shape = (3, 4, 5)[-ndim:]
        velocity = 1500 + 12.5 * np.arange(np.prod(shape)).reshape(shape)
        spacing, origin = (10, 12.5, 5)[-ndim:], (5.1e5, 6.2e6, -4)[-ndim:]
        model = rb.Model(velocity, spacing, origin, interfaces=[7.5], top="free", bottom="rigid")
        rb.write_model(folder / f"model_{ndim}d.nc", model, fields={"coverage": velocity / 2000})
        for suffix in ("npy", "sgy", "bin"):
            rb.write_model(folder / f"model_{ndim}d.{suffix}", model)
        stations = np.array(origin) + np.array([[1.5, 2, 3], [7, 9.25, 1], [18, 20, 12]])[:, -ndim:]
        survey = rb.Survey(stations[:2], stations, [(0, 1), (0, 2), (1, 0), (1, 2)])
        traces = np.arange(24.0).reshape(4, 6) - 7.5
        data = rb.Seismograms(survey, traces, 1 / 3000, -0.0125)
        rb.write_seismograms(folder / f"seismograms_{ndim}d.sgy", data)
        rb.write_picks(folder / f"picks_{ndim}d.csv", rb.Picks(survey, survey.offsets / 1700, 1e-4))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        result = released.invert("two_stages", crosswell_traces(), 3, checkpoint=None)
        result.save(folder / "result_stages.npz")
        released.invert("picks", crosswell_picks(8), 2, rng=0).save(folder / "result_picks.npz")
        rb.write_picks("picks.csv", rb.Picks(survey, survey.offsets / 1700))
        released.command("invert picks.csv --plane --iterations 1 -o out")
        shutil.copy("out/result.npz", folder / "result_command.npz")
        shutil.copy("out/model.nc", folder / "model_command.nc")
    paths = [path for path in sorted(folder.iterdir()) if path.suffix != ".json"]
    held = {path.name: released.contents(released.read(path)) for path in paths}
    (RECORDS / "files.json.gz").write_bytes(gzip.compress(json.dumps(held).encode(), mtime=0))


if __name__ == "__main__":
    assert not hasattr(rb, "Eikonal"), "the records must come from the released package"
    record_interface(Path(sys.argv[1]))
    record_files()
    record_checkpoints()
