"""Space and time apart, as in Table 1.5 of Li (2003): shapes, and the states that they go through.

A state is a tuple that says nothing of x and y. The relation has one tuple for each state and each
piece of its shape.
"""

import bisect
import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Self, TypeAlias

import numpy as np

from stdb.constraints.pieces import Piece, Pieces, tuple_pieces
from stdb.constraints.row_tuples import joined
from stdb.constraints.sources import TupleSource
from stdb.constraints.tuples import Conjunction, Linear
from stdb_formats.limits import check_limit

Shape: TypeAlias = Sequence[tuple[Linear, ...]]  # the constraints on x and y of each piece
State: TypeAlias = tuple[int, Conjunction]  # the position of a shape, and a tuple of its course
Key: TypeAlias = Fraction | str


class JoinedTuples(TupleSource):
    """Linear tuples: state by state, every piece of its shape."""

    lazy = True
    curved = False

    def __init__(
        self, plane: tuple[str, str], shapes: Sequence[Shape], states: list[State]
    ) -> None:
        self.plane, self.shapes, self.states = plane, shapes, states
        self.sizes = [len(shapes[shape]) for shape, _ in states]
        self._starts = [0, *itertools.accumulate(self.sizes)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Conjunction]:
        self.check_size()
        return itertools.chain.from_iterable(map(self.of_state, range(len(self.states))))

    def of_state(self, position: int) -> list[Conjunction]:
        """Return the tuples of one state."""
        shape, state = self.states[position]
        return [Conjunction(piece + state.linear, state.labels) for piece in self.shapes[shape]]

    def take(self, positions: Sequence[int]) -> list[Conjunction]:
        tuples = []
        for position in positions:
            which = bisect.bisect_right(self._starts, position) - 1
            shape, state = self.states[which]
            piece = self.shapes[shape][position - self._starts[which]]
            tuples.append(Conjunction(piece + state.linear, state.labels))
        return tuples

    def apart(self, x: str, y: str) -> Self | None:
        return self if (x, y) == self.plane else None

    def pieces(self, axes: Sequence[str]) -> Pieces:
        """Project each shape and each state once, and multiply them."""
        if tuple(axes[:2]) != self.plane or len(axes) != 3 or not len(self):
            return super().pieces(axes)
        self.check_size()
        bases = [tuple_pieces(map(Conjunction, shape), self.plane) for shape in self.shapes]
        walls = [[tuple([(a, b, 0, c) for a, b, c in p.faces]) for p in b.pieces] for b in bases]
        pieces, lower, upper = [], [np.empty((0, 3))], [np.empty((0, 3))]
        for shape, state in self.states:
            base, count = bases[shape], len(walls[shape])
            for span, (start,), (end,) in zip(*tuple_pieces([state], axes[2:]), strict=True):
                caps = tuple([(0, 0, *face) for face in span.faces])
                values = {name: (0, 0, *row) for name, row in span.values.items()}
                pieces += [
                    Piece(sides + caps, own.strict | span.strict << len(sides), values, span.labels)
                    for sides, own in zip(walls[shape], base.pieces, strict=True)
                ]
                lower.append(np.column_stack([base.lower, np.full(count, start)]))
                upper.append(np.column_stack([base.upper, np.full(count, end)]))
        return Pieces(pieces, np.concatenate(lower), np.concatenate(upper))

    def check_size(self) -> None:
        check_limit("tuples", len(self), f"spelling out {len(self):,} tuples")


def taken_apart(tuples: TupleSource, x: str, y: str) -> JoinedTuples | None:
    """Find the shapes and the states of some tuples; None if any ties x or y to something else."""
    if isinstance(known := tuples.apart(x, y), JoinedTuples):
        return known
    plane = {x, y}
    spells: list[tuple[Conjunction, list[tuple[Linear, ...]]]] = []
    for constraints, labels, curved in tuples:
        if curved or any(name in plane for name, _ in labels):
            return None
        piece: list[Linear] = []
        rest: list[Linear] = []
        for each in constraints:
            planar = [name in plane for name, _ in each.terms]
            if any(planar) and not all(planar):
                return None
            (piece if any(planar) else rest).append(each)
        state = Conjunction(tuple(rest), labels)
        if not spells or spells[-1][0] != state:
            spells.append((state, []))
        spells[-1][1].append(tuple(piece))
    shapes: dict[Shape, int] = {}
    states = [(shapes.setdefault(tuple(pieces), len(shapes)), state) for state, pieces in spells]
    return JoinedTuples((x, y), list(shapes), states)


def split_off(conjunction: Conjunction, name: str) -> tuple[Key | None, Conjunction] | None:
    """Return the one value of a variable, and the rest of a tuple, which does not mention it."""
    labels = dict(conjunction.labels)
    own = [each for each in conjunction.linear if name in dict(each.terms)]
    if name in labels and not own:
        value = labels.pop(name)
        return value, conjunction._replace(labels=tuple(labels.items()))
    if len(own) != 1 or own[0].operator != "=" or len(own[0].terms) > 1:
        return None
    rest = tuple([each for each in conjunction.linear if each is not own[0]])
    return Fraction(own[0].bound, own[0].terms[0][1]), conjunction._replace(linear=rest)


def joined_by_key(
    space: JoinedTuples, parts: Iterable[Iterable[Conjunction]], key: str, *, keep_key: bool
) -> JoinedTuples | None:
    """Join shapes with relations that share one variable with them; None unless all tuples fix it.

    The result is in the order of the last part.
    """
    states: list[tuple[Key | None, int, Conjunction]] = []
    for shape, state in space.states:
        if (found := split_off(state, key)) is None:
            return None
        states.append((found[0], shape, state if keep_key else found[1]))
    for part in parts:
        by_key: dict[Key | None, list[State]] = {}
        for value, shape, state in states:
            by_key.setdefault(value, []).append((shape, state))
        states = []
        for each in part:
            if each.curved or (found := split_off(each, key)) is None:
                return None
            value, rest = found
            states += [(value, shape, joined(own, rest)) for shape, own in by_key.get(value, ())]
            check_limit("tuples", len(states), f"joining by {key}")
    return JoinedTuples(space.plane, space.shapes, [(shape, state) for _, shape, state in states])
