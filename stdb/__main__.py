"""The ``stdb`` program, also run as ``python -m stdb``."""

import gc
import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from stdb.cli import main


class _WithoutPandas(PathFinder):
    """Finds every module but pandas. A None in `sys.modules` would not do: pyarrow trips on it."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname == "pandas" else super().find_spec(fullname, path, target)


def run() -> None:
    """Run the command line in a process of its own."""
    # Several libraries import pandas whenever it is installed. No command needs it, and it takes
    # longer to import than many take to run. Dask is left to find it.
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.meta_path[sys.meta_path.index(PathFinder)] = _WithoutPandas
    gc.set_threshold(100_000)  # rows and tuples come by the million, and form no cycles
    try:
        main(prog_name="stdb")
    finally:
        gc.freeze()  # spares the last collection, which takes 0.2 s once Numba is loaded


if __name__ == "__main__":
    run()
