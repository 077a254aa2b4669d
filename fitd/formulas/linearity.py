"""Which parameters a linear solve can find, given the others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fitd.formulas.expression import Expr, walk

# The arguments in which an operation is affine, each with the others held still.
_AFFINE = {"+": (0, 1), "-": (0, 1), "neg": (0,), "*": (0, 1), "times": (0, 1), "/": (0,), "where": (1, 2)}


def linear_parameters(exprs: Sequence[Expr], names: Sequence[str]) -> tuple[str, ...]:
    """A large subset of `names`, in their order, in which all of `exprs` are jointly affine."""
    # Sets of names are bit masks.
    bits = {name: 1 << index for index, name in enumerate(names)}
    inside: dict[Expr, int] = {}
    added: dict[Expr, int] = {}  # the names that are under a sum
    products: set[tuple[int, int]] = set()
    nonlinear = offsets = 0
    for node in walk(*exprs):
        inside[node] = bits.get(node.value, 0) if node.op == "symbol" else 0
        added[node] = 0
        for position, arg in enumerate(node.args):
            inside[node] |= inside[arg]
            added[node] |= inside[arg] if node.op in ("+", "-") else added[arg]
            if position not in _AFFINE.get(node.op, ()):
                nonlinear |= inside[arg]
        if node.op in ("*", "times"):
            for a, b in (node.args, node.args[::-1]):
                products.add((inside[a], inside[b]))
                nonlinear |= inside[a] & inside[b]
                offsets |= added[a] if inside[b] else 0

    rivals = [0] * len(names)
    for left, right in products:
        for index in _members(left & ~nonlinear if right else 0):
            rivals[index] |= right & ~nonlinear

    # Greedily, those with the fewest rivals first; on a tie the amplitude of a*(x - b) wins.
    chosen = 0
    for index in sorted(range(len(names)), key=lambda index: (rivals[index].bit_count(), offsets >> index & 1)):
        if not (nonlinear >> index & 1 or rivals[index] & chosen):
            chosen |= 1 << index
    return tuple(names[index] for index in _members(chosen))


def _members(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1
