"""Time-constrained matching as an enumerator: the edges' times must rise in the order that the pattern has them."""

import math

import mnemonic_store as ms


@ms.enumerator
def in_time_order(embedding):
    if embedding.is_complete:
        embedding.save_embedding()
    elif embedding.verify_nte():
        position = embedding.next_position()
        after, before = times_around(embedding, position)
        for _ in embedding.get_candidates(position, after=after, before=before):
            in_time_order(embedding)


def times_around(embedding, position):
    """The times of the nearest filled positions on either side."""
    after, before = -math.inf, math.inf
    for other in range(embedding.edge_count):
        if embedding.has_edge(other):
            if other < position:
                after = max(after, embedding.edge(other).time)
            else:
                before = min(before, embedding.edge(other).time)
    return after, before


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder, ms.open(folder) as store:
        store.watch("relay", "MATCH (a)-->(b)-->(c)", semantics="isomorphism", enumerator=in_time_order)
        snapshot = store.ingest({"src": ["bob", "ann", "bob"], "dst": ["cy", "bob", "di"], "time": [1, 2, 3]})
        print(snapshot["relay"].added.to_pylist())
