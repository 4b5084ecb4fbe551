"""``distance`` and ``buffer``: the shapes of a predicate as something to be near."""

from typing import TYPE_CHECKING

from stdb.analysis.measure import ellipsoid_of
from stdb.queries.aggregation.measures import drawing
from stdb.queries.bodies import Literal, Near
from stdb.queries.engine.blocks import merged
from stdb.queries.engine.conditions import Distance
from stdb.queries.engine.selection import settle
from stdb.queries.predicates import Predicate
from stdb.queries.values.expressions import equality, hidden
from stdb.relations.frame import Frame
from stdb.relations.roles import usual_column
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Comparison, Expression, Variable

if TYPE_CHECKING:
    from stdb.queries.engine.buffers import Surroundings


def plane_columns(predicate: Predicate) -> tuple[str, str] | None:
    """Name the x and the y of a predicate: by their roles, or else by their names."""
    x, y = (
        next((c for c in predicate.columns if predicate.sorts[c].role == axis), None)
        or usual_column(axis, predicate.columns)
        for axis in "xy"
    )
    return (x, y) if x and y and x != y else None


class Landmarks:
    """Adds distances to the bodies of rules, and draws each predicate only once for that."""

    def __init__(self) -> None:
        self._drawn: dict[Predicate, Surroundings] = {}

    def distance(
        self, predicate: Predicate, x: Expression, y: Expression, body: list[Literal]
    ) -> Variable:
        """Return a variable for the distance from a point to the nearest shape of a predicate."""
        names = []
        for axis, argument in zip("xy", (x, y), strict=True):
            if not isinstance(argument, Variable) or argument.name in names:
                body.append(equality(name := hidden(axis), argument))
                argument = Variable(name)
            names.append(argument.name)
        distance, (across, up) = hidden("distance"), _plane(predicate)
        surroundings = self._surroundings(predicate)
        condition = Distance((*names, distance), surroundings)
        body.append(Near(condition, (predicate.sorts[across], predicate.sorts[up])))
        return Variable(distance)

    def buffer(
        self,
        predicate: Predicate,
        radius: Expression,
        x: Expression,
        y: Expression,
        negated: bool,
        body: list[Literal],
    ) -> None:
        """Add that a point is, or is not, within a distance of a predicate's shapes."""
        distance = self.distance(predicate, x, y, body)
        body.append(Comparison(distance, ">" if negated else "<=", radius))

    def _surroundings(self, predicate: Predicate) -> "Surroundings":
        import shapely

        from stdb.queries.engine.buffers import EarthSurroundings, Surroundings

        if predicate not in self._drawn:
            x, y = _plane(predicate)
            blocks = merged(settle(block) for block in predicate.blocks([x, y]))
            row = hidden("row")
            _, shapes = drawing([block.numbered(row) for block in blocks], [row], x, y)
            shapes = shapes[shapely.get_num_coordinates(shapes) > 0]
            if len(shapes) and (ellipsoid := ellipsoid_of(Frame(predicate.sorts[x].crs))):
                self._drawn[predicate] = EarthSurroundings(shapes, ellipsoid)
            else:
                self._drawn[predicate] = Surroundings(shapes)
        return self._drawn[predicate]


def _plane(predicate: Predicate) -> tuple[str, str]:
    found = plane_columns(predicate) or predicate.columns
    if len(found) != 2:
        raise StdbError(f"{predicate.name} has no x and y, so nothing is at a distance from it")
    return found[0], found[1]
