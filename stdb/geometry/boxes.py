"""An index of boxes in any number of dimensions. A box may be unbounded."""

from dataclasses import dataclass

import numpy as np

from stdb.geometry.arrays import Floats, Integers
from stdb.geometry.kernels import kernel

_DEEPEST = 64  # levels of a binary tree


@dataclass(frozen=True, eq=False)
class BoxTree:
    """A complete binary tree, in which node n has the children 2n and 2n + 1."""

    nodes: Floats  # (node, axis, lower or upper); NaN where no box is
    boxes: Integers  # the box at each leaf

    def meeting(self, lower: Floats, upper: Floats) -> tuple[Integers, Integers]:
        """Pair each given box, in order, with the indexed ones that it touches. NaN meets none."""
        wanted = np.stack([lower, upper], axis=-1, dtype=np.float64)
        queries, leaves = _search(self.nodes, np.ascontiguousarray(wanted))
        return queries, self.boxes[leaves]


def box_tree(lower: Floats, upper: Floats, order: Integers | None = None) -> BoxTree:
    """Index (n, axes) boxes by halving them again and again along their longest spread.

    An ``order`` in which near boxes follow each other spares that work.
    """
    count, axes = lower.shape
    leaves = 1 << max(count - 1, 0).bit_length()
    if order is None:
        order = _halved(_centres(lower, upper), leaves) if count else np.zeros(1, dtype=np.int64)
    filled = np.flatnonzero(order < count)
    nodes = np.full((2 * leaves, axes, 2), np.nan)
    nodes[leaves + filled] = np.stack([lower, upper], axis=-1)[order[filled]]
    while leaves := leaves // 2:
        children = nodes[2 * leaves : 4 * leaves]
        nodes[leaves : 2 * leaves, :, 0] = np.fmin(children[::2, :, 0], children[1::2, :, 0])
        nodes[leaves : 2 * leaves, :, 1] = np.fmax(children[::2, :, 1], children[1::2, :, 1])
    return BoxTree(nodes, order)


def _centres(lower: Floats, upper: Floats) -> Floats:
    """Place the boxes in units of their mean size, so that no axis's own unit matters."""
    ends = np.stack([lower, upper])
    finite = np.isfinite(ends)
    first = ends.min(axis=(0, 1), where=finite, initial=np.inf)
    last = ends.max(axis=(0, 1), where=finite, initial=-np.inf)
    ends = np.where(finite.any(axis=(0, 1)), np.clip(ends, first, last), 0.0)
    size = (ends[1] - ends[0]).mean(axis=0) + np.ptp(ends, axis=(0, 1)) / len(lower)
    return ends.mean(axis=0) / np.where(size > 0, size, 1.0)


def _halved(centres: Floats, leaves: int) -> Integers:
    """Order the centres as a k-d tree does. Copies of the first few fill the spare leaves."""
    order = np.arange(leaves).reshape(1, -1)
    columns = np.resize(centres, (leaves, centres.shape[1])).T
    while order.shape[1] > 2:
        places = columns[:, order]
        keys = places[np.ptp(places, axis=2).argmax(axis=0), np.arange(len(order))]
        half = order.shape[1] // 2
        order = np.take_along_axis(order, keys.argpartition(half), axis=1).reshape(-1, half)
    return order.ravel()


@kernel
def _search(nodes: Floats, wanted: Floats) -> tuple[Integers, Integers]:
    first_leaf = len(nodes) // 2
    stack = np.empty(_DEEPEST, np.int64)
    found = np.empty(2 * (4 * len(wanted) + 16), np.int64)
    count = query = 0
    while query < len(wanted):
        start, top = count, 1
        stack[0] = 1
        while top and count < len(found):
            top -= 1
            node = stack[top]
            meets = True
            for axis in range(nodes.shape[1]):
                meets &= nodes[node, axis, 0] <= wanted[query, axis, 1]
                meets &= nodes[node, axis, 1] >= wanted[query, axis, 0]
            if meets and node >= first_leaf:
                found[count], found[count + 1] = query, node - first_leaf
                count += 2
            elif meets:
                stack[top], stack[top + 1] = 2 * node + 1, 2 * node
                top += 2
        if top:  # out of room: make more, and ask again
            larger = np.empty(3 * len(found), np.int64)
            for i in range(start):
                larger[i] = found[i]
            found, count = larger, start
        else:
            query += 1
    return found[:count:2], found[1:count:2]
