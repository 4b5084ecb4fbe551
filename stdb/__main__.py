"""The ``stdb`` program, also run as ``python -m stdb``."""

import gc

from stdb.cli import main


def run() -> None:
    """Run the command line in a process of its own. Only the garbage collector is set here."""
    gc.set_threshold(100_000)  # rows and tuples come by the million, and form no cycles
    try:
        main()
    finally:
        gc.freeze()  # spares the last collection, which takes 0.2 s once Numba is loaded


if __name__ == "__main__":
    run()
