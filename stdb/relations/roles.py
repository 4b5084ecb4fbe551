"""Which column plays which part."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, astuple, dataclass

from stdb_formats.columns import ColumnType
from stdb_formats.errors import StdbError
from stdb_formats.notes import listed

LONGITUDES, LATITUDES = ("lon", "long", "lng", "longitude"), ("lat", "latitude")
# In order of preference, spelled as `fold` leaves them.
USUAL_NAMES = {
    "x": ("x", *LONGITUDES, "easting"),
    "y": ("y", *LATITUDES, "northing"),
    "t": (
        "t",
        "datetime",
        "date&time",
        "date/time",
        "timestamp",
        "date",
        "datelocal",
        "time",
        "month",
        "year",
    ),
    "id": ("id", "site", "station", "geoid", "fips", "fid"),
}
_PARTS_OF_TIME = ("day", "doy", "dayofyear", "hour", "minute", "second")
_LAST_WORD_IS_ID = re.compile(r"[\W_](?i:id)$|[a-z]I[Dd]$")


@dataclass(frozen=True)
class Roles:
    """The name of the column or variable in each role, if any has it."""

    x: str | None = None
    y: str | None = None
    z: str | None = None  # a third dimension of space; never guessed from a column
    t: str | None = None
    id: str | None = None
    value: str | None = None
    group: str | None = None  # tells apart a region's several rows per time
    height: str | None = None  # the column that a point's geometry carries as Z
    measure: str | None = None  # the column that a point's geometry carries as M
    key: str | None = None  # numbers the rows of a GeoPackage; never guessed as the id or the value

    @property
    def axes(self) -> dict[str, str]:
        """Map each of x, y, z and t that is present, in that order, to its name."""
        names = zip("xyzt", (self.x, self.y, self.z, self.t), strict=True)
        return {axis: name for axis, name in names if name is not None}

    def renamed(self, names: Mapping[str, str]) -> "Roles":
        """Follow columns to their new names. A role whose column has none is dropped."""
        return Roles(**{role: names.get(name) for role, name in asdict(self).items()})


def fold(name: str) -> str:
    """Reduce a name to what matters in matching it: no case, spaces or underscores."""
    return re.sub(r"[\s_]+", "", name).casefold()


def words(name: str) -> str:
    """Spell a name as words in lower case: ``SiteLatitude_dd`` is ``site latitude dd``."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def usual_column(role: str, names: Iterable[str]) -> str | None:
    """Find the column whose name says that it plays ``role``: x, y, t or id."""
    names = list(names)
    for usual in USUAL_NAMES[role]:
        for name in names:
            if fold(name) == usual:
                return name
    return next(filter(_is_id, names), None) if role == "id" else None


def _is_id(name: str) -> bool:
    return fold(name) in USUAL_NAMES["id"] or _LAST_WORD_IS_ID.search(name) is not None


def find_column(wanted: str, names: Iterable[str], *, option: str, where: object) -> str:
    """Find the column that an option names: exactly, or else by its folded name."""
    names = list(names)
    if wanted in names:
        return wanted
    matches = [name for name in names if fold(name) == fold(wanted)]
    if len(matches) != 1:
        raise StdbError(
            f"{where} has no column {wanted!r} for {option}; it has {listed(names, 20) or 'none'}"
        )
    return matches[0]


def value_candidates(types: Mapping[str, ColumnType], roles: Roles) -> list[str]:
    """List the numeric columns that could be the value; one alone means that it is."""
    if roles.value is not None:
        return [roles.value]
    numeric = [name for name, kind in types.items() if kind in ("integer", "real")]
    named = [name for name in numeric if fold(name) == "value"]
    return named or [
        name for name in numeric if name not in astuple(roles) and could_be_value(name)
    ]


def could_be_value(name: str) -> bool:
    """Whether a name is none of those of a place, a time or an id."""
    positional = {*USUAL_NAMES["x"], *USUAL_NAMES["y"], *USUAL_NAMES["t"], *_PARTS_OF_TIME}
    positional |= {"column1", "unnamed:0"}  # the nameless row numbers that pandas and R write
    return fold(name) not in positional and not _is_id(name)
