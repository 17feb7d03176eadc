"""What the search is told of the cycles through its seeds: the vertices that they can take. See `path_scout`."""

from mnemonic_engine.native.structs import Longs, Struct

WAY, PLACES = range(2)  # a row: 1 if the seed runs against the path; for each pattern vertex its hops, or none


class Corridors(Struct):
    rows: Longs  # by the seed's pattern edge, and whether it is reversed there
    starts: Longs  # by seed and way: the offset of its corridor, or -1
    words: Longs  # a corridor is a count, and then its vertices in order, each with the hops that it can have
