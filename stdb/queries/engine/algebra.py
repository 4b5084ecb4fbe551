"""Projection and difference of single tuples, whose constraints need not all be linear."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from stdb.constraints import nonlinear
from stdb.constraints.clauses import conjunctions
from stdb.constraints.elimination import eliminate, fixed_values, negations, satisfiable, simplified
from stdb.constraints.expressions import both_sides, parts, putting, variables
from stdb.constraints.row_tuples import joined
from stdb.constraints.tuples import Conjunction, linear
from stdb.geometry.tolerances import ROUNDING
from stdb.queries.engine.tuple_pool import mentioned
from stdb.queries.values import scalars
from stdb.queries.values.expressions import OPPOSITE, number, shown
from stdb.queries.values.vectors import Vector
from stdb_formats.errors import StdbError
from stdb_formats.mlpq.syntax import Call, Comparison, Text
from stdb_formats.notes import listed

_LONG = 16  # constraints, past which a piece of a difference is worth simplifying


def alternatives(comparison: Comparison) -> list[Conjunction]:
    """Turn a comparison into a union of tuples. One that divides by zero never holds."""
    try:
        return conjunctions([comparison])
    except StdbError as error:
        if str(error).endswith("division by zero"):
            return []
        raise


def straightened(conjunction: Conjunction) -> list[Conjunction]:
    """Put the values that a tuple fixes into its curved constraints, which may make them linear."""
    if not conjunction.curved:
        return [conjunction]
    if (constraints := simplified(conjunction.linear)) is None:
        return []
    values = putting({name: number(value) for name, value in fixed_values(constraints).items()})
    rest = [both_sides(each, values) for each in conjunction.curved]
    for place, comparison in enumerate(rest):
        if (cases := _linear_cases(comparison)) is not None:
            others = Conjunction(
                constraints, conjunction.labels, (*rest[:place], *rest[place + 1 :])
            )
            return [each for case in cases for each in straightened(joined(others, case))]
    return [Conjunction(constraints, conjunction.labels, tuple(rest))]


def _linear_cases(comparison: Comparison) -> list[Conjunction] | None:
    names = list(variables(comparison))
    if not names:
        return [Conjunction()] * int(scalars.holds(comparison, {}, 1)[0])
    cases = alternatives(comparison)
    if not any(case.curved for case in cases):
        return cases
    if len(names) > 1 or comparison.operator != "=":
        return None
    if (solved := scalars.threshold(comparison, names[0], {})) is not None:
        found = solved[0]
    elif nonlinear.solvable(comparison, names[0]) and not _is_opaque(comparison):
        found = Vector.from_estimates(
            nonlinear.solve(comparison, names[0], {}).reshape(1), ROUNDING
        )
    else:
        return None
    (value,) = found.numeric().values()
    return [] if value is None else [Conjunction((linear({names[0]: 1}, "=", value),))]  # type: ignore[arg-type]


def projected(conjunction: Conjunction, keep: Collection[str]) -> Conjunction | None:
    """Eliminate all variables but those to ``keep`` and those of curved constraints."""
    labels = tuple([label for label in conjunction.labels if label[0] in keep])
    if not keep and not conjunction.curved:
        return Conjunction() if satisfiable(conjunction.linear) else None
    stuck = mentioned([Conjunction(curved=conjunction.curved)])
    constraints = eliminate(conjunction.linear, mentioned([conjunction]).difference(keep, stuck))
    if constraints is None:
        return None
    result = Conjunction(constraints, labels, conjunction.curved)
    open_ended = mentioned([result]).intersection(keep).difference(fixed_values(constraints))
    if stuck and (not open_ended or any(map(_is_opaque, conjunction.curved))):
        raise unsolvable(stuck)
    return result


def _is_opaque(comparison: Comparison) -> bool:
    """Whether a comparison has a function or a text, which no tuple can hold."""
    return any(isinstance(part, Call | Text) for part in parts(comparison))


def unsolvable(names: Collection[str]) -> StdbError:
    """Explain that an answer would need more than linear elimination."""
    return StdbError(
        f"a constraint on {listed(sorted(set(map(shown, names))))} is not linear, and stdb "
        "evaluates such a constraint only once its inputs have values: join them with a table, or "
        "make a surface linear first with stdb convert --to constraints --max-error E"
    )


def remainder(whole: Conjunction, holes: Sequence[Conjunction]) -> Iterator[Conjunction]:
    """Yield disjoint tuples that cover what is in ``whole`` but in none of the ``holes``."""
    stack = [(whole, 0)]
    while stack:
        piece, first = stack.pop()
        if len(piece.linear) > _LONG:
            piece = piece._replace(linear=simplified(piece.linear) or piece.linear)
        for place in range(first, len(holes)):
            if satisfiable([*piece.linear, *holes[place].linear]):
                stack += [(part, place + 1) for part in _around(piece, holes[place])][::-1]
                break
        else:
            yield piece


def _around(piece: Conjunction, hole: Conjunction) -> Iterator[Conjunction]:
    """Cut off what lies beyond each face of the hole in turn."""
    for face in hole.linear:
        beyond = [each for each in negations(face) if satisfiable([*piece.linear, each])]
        yield from (joined(piece, Conjunction((each,))) for each in beyond)
        if beyond:
            piece = joined(piece, Conjunction((face,)))
    for comparison in hole.curved:
        opposite = replace(comparison, operator=OPPOSITE[comparison.operator])
        yield joined(piece, Conjunction(curved=(opposite,)))
        piece = joined(piece, Conjunction(curved=(comparison,)))
