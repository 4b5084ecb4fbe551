"""The ``stdb`` program, also run as ``python -m stdb``."""

import gc
import sys

from stdb.cli import main


def run() -> None:
    """Run the command line in a process of its own."""
    # Several libraries import pandas whenever it is installed. No command needs it, and it takes
    # longer to import than many take to run. Dask tells whether it is in use by this same table.
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
    gc.set_threshold(100_000)  # rows and tuples come by the million, and form no cycles
    main(prog_name="stdb")


if __name__ == "__main__":
    run()
