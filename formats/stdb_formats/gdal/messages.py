"""GDAL's errors and warnings, in stdb's terms."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from stdb_formats.errors import StdbError
from stdb_formats.gdal.surfaces import admit_layer_types
from stdb_formats.notes import note

_NO_MEASURES = "Measured (M) geometry types"


@contextmanager
def reported(verb: str, label: str) -> Iterator[list[warnings.WarningMessage]]:
    """Use pyogrio, with errors as `StdbError` and warnings as notes. Yields the warnings."""
    from pyogrio.errors import DataLayerError, DataSourceError

    admit_layer_types()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield caught
        except (DataSourceError, DataLayerError, ValueError, OverflowError) as error:
            cause = re.sub(r"'?/vsimem/\S+", "the file", str(error)).partition(";")[0]
            raise StdbError(f"cannot {verb} {label}: {cause}") from error
        except IndexError as error:  # pyogrio looks for the first layer of a file with none
            raise StdbError(f"cannot {verb} {label}: it is damaged") from error
    for warning in caught:
        mine = issubclass(warning.category, UserWarning | RuntimeWarning)
        if mine and not str(warning.message).startswith(_NO_MEASURES):
            note(f"{label}: {warning.message}")


def dropped_measures(caught: list[warnings.WarningMessage]) -> bool:
    """Whether pyogrio has said that it leaves out M values."""
    return any(str(warning.message).startswith(_NO_MEASURES) for warning in caught)
