"""Entry points of the bundled executables, in a separate package to avoid importing NumPy."""

import os
import signal
import sys
from importlib.machinery import PathFinder


def export_pyproj_directory() -> None:
    """Sets IPIA_PYPROJ_DIRECTORY, where the library finds PROJ, without importing pyproj."""
    spec = PathFinder.find_spec("pyproj")
    if spec and spec.origin:
        os.environ.setdefault("IPIA_PYPROJ_DIRECTORY", os.path.dirname(spec.origin))


def _exec_program(name: str) -> None:
    program = os.path.join(os.path.dirname(os.path.dirname(__file__)), "ipia", name)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # execv would inherit Python's SIG_IGN
    export_pyproj_directory()
    os.execv(program, [name, *sys.argv[1:]])


def main() -> None:
    _exec_program("ipia")


def poisson() -> None:
    _exec_program("ipia-poisson")
