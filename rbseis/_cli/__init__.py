"""The ``rbseis`` command: a thin layer over the library."""

import argparse
import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from tqdm import tqdm

from rbseis._cli import demo, info, inputs, invert, pick, simulate
from rbseis._cli.output import INTERRUPTED, version
from rbseis._data.checks import RbseisWarning

_COMMANDS = {"demo": demo, "pick": pick, "invert": invert, "simulate": simulate, "info": info}
_KEYWORD = re.compile(r'\b([a-z_]+0?)=(?:"([^"]*)"|\(([\d., ]+)\)|(-?\d+(?:\.\d+)?))')


class _Parser(argparse.ArgumentParser):
    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = inputs.with_solvers_joined(sys.argv[1:] if args is None else list(args))
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        """Exit with one line, where argparse would bury it under the whole usage."""
        self.exit(2, f"rbseis: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    """Return the parser of every command."""
    top = _Parser(prog="rbseis", description="Seismic tomography from picks or seismograms.")
    top.add_argument("--version", action="version", version=f"rbseis {version()}")
    commands = top.add_subparsers(title="commands", dest="command")
    for name, module in _COMMANDS.items():
        text = module.__doc__
        command = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--debug", action="store_true", help="show the log and tracebacks")
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    top = parser()
    options = top.parse_args(arguments)
    if options.command is None:
        top.print_help()
        return 2
    try:
        with _reporting(options):
            return int(_COMMANDS[options.command].run(options))
    except KeyboardInterrupt:
        print("rbseis: interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if options.debug:
            raise
        message = _as_flags(str(error) or "there is not enough memory", options)
        if not isinstance(error, ValueError | OSError | ImportError | MemoryError):
            message = (
                f"rbseis did not foresee this input ({type(error).__name__}: {error}). Please "
                "report it, with the traceback that --debug prints"
            )
        print(f"rbseis: error: {message}", file=sys.stderr)
        return 1


@contextmanager
def _reporting(options: argparse.Namespace) -> Iterator[None]:
    """Show each warning once, as a line of its own."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tqdm.write(f"warning: {_as_flags(str(message), options)}", file=sys.stderr)

    if options.debug:
        logging.basicConfig(format="%(name)s: %(message)s")
        logging.getLogger("rbseis").setLevel(logging.INFO)
    # A console's code page may lack µ or °, and that must not end a run.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(action="always", category=RbseisWarning):
        warnings.showwarning = show
        yield


def _as_flags(message: str, options: argparse.Namespace) -> str:
    """Return a message on one line, with its advice of ``time_unit="ms"`` as ``--time-unit ms``."""

    def flag(match: re.Match[str]) -> str:
        name, text, numbers, number = match.groups()
        if name not in options:
            return match[0]
        value = text or number or " ".join(re.findall(r"[\d.]+", numbers or ""))
        return f"--{name.replace('_', '-')} {value}"

    line = " ".join(message.splitlines())
    for name, solver in inputs.SOLVERS.items():
        switched = f"problem.with_solver({solver}())"
        line = line.replace(f"invert({switched}, result)", f"--solver {name} --start result.npz")
        line = line.replace(switched, f"--solver {name}")
        line = re.sub(
            rf"\b(?:(?<=use )|(?<=or )|(?<=with )|solver=)(?:rbseis\.)?{solver}\(\)",
            f"--solver {name}",
            line,
        )
    line = re.sub(r"as in invert\(\[Problem.*start\)", "as in --misfit traveltime waveform", line)
    line = line.replace("calibrate=False", "--no-calibrate")
    line = re.sub(r'orientations=\{"(\w+)": \((\S+), (\S+)\).*?\}', r"--orientation \1=\2,\3", line)
    line = re.sub(r"\b(relocate|delays)=True", r"--\1", line)
    line = re.sub(r"\b(?:(?<=give )|(?<=unless ))t0\b(?!=)", "--t0", line)
    line = re.sub(r"^leave_out\b", "--leave-out", line)
    return _KEYWORD.sub(flag, line)
