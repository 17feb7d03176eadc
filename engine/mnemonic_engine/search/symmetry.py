"""Finds the seed positions and vertices that are alike. Missing some costs only time, so the effort is bounded."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mnemonic_engine.native.structs import Longs

Arc = tuple[int, int, int]  # the pattern vertices that an edge's src and dst take, and its filter's key
_EFFORT = 20_000


def orbits(arcs: Sequence[Arc], places: Sequence[int], bounds: Longs) -> list[list[int]]:
    """Groups the arcs, by index, that a renumbering of the pattern's vertices maps to each other."""
    numbers = {arc[:2]: index for index, arc in enumerate(arcs)}
    if len(numbers) < len(arcs):
        return [[index] for index in range(len(arcs))]
    keys = {arc[:2]: arc[2] for arc in arcs}
    effort = iter(range(_EFFORT))

    def keeps_times(image: dict[int, int]) -> bool:
        moved = {places[numbers[ends]]: places[numbers[image[ends[0]], image[ends[1]]]] for ends in keys}
        order = [moved[place] for place in range(len(bounds))]
        return len(set(order)) == len(order) and np.array_equal(bounds[np.ix_(order, order)], bounds)

    def are_alike(first: Arc, second: Arc) -> bool:
        if first[2] != second[2] or (first[0] == first[1]) != (second[0] == second[1]):
            return False
        start = {first[0]: second[0], first[1]: second[1]}
        fits = all(_fits(keys, start, vertex, image) for vertex, image in start.items())
        return fits and any(keeps_times(image) for image in _renumberings(keys, start, effort))

    merged: list[list[int]] = []
    for index, arc in enumerate(arcs):
        if group := next((group for group in merged if are_alike(arcs[group[0]], arc)), None):
            group.append(index)
        else:
            merged.append([index])
    return merged


def symmetric(edges: Sequence[frozenset[Arc]], must_differ: Sequence[frozenset[int]]) -> list[set[int]]:
    """For each vertex, those that it must differ from, and can swap with and leave the pattern as it is."""

    def swapped(swap: dict[int, int]) -> Counter[frozenset[Arc]]:
        return Counter(frozenset((swap.get(a, a), swap.get(b, b), key) for a, b, key in arcs) for arcs in edges)

    same = swapped({})
    return [
        {other for other in some if swapped({one: other, other: one}) == same} for one, some in enumerate(must_differ)
    ]


def _fits(keys: dict[tuple[int, int], int], images: dict[int, int], vertex: int, image: int) -> bool:
    return all(
        keys.get((vertex, one)) == keys.get((image, other)) and keys.get((one, vertex)) == keys.get((other, image))
        for one, other in [*images.items(), (vertex, image)]
    )


def _renumberings(
    keys: dict[tuple[int, int], int], images: dict[int, int], effort: Iterator[int]
) -> Iterator[dict[int, int]]:
    beside = [end for ends in keys for end in ends if end not in images and not images.keys().isdisjoint(ends)]
    if not beside:
        yield images
        return
    for image in {end for ends in keys for end in ends} - set(images.values()):
        if next(effort, None) is not None and _fits(keys, images, beside[0], image):
            yield from _renumberings(keys, images | {beside[0]: image}, effort)
