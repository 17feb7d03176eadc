"""Isomorphism as an enumerator: homomorphism, but no vertex and no edge may be used twice."""

import mnemonic_store as ms


@ms.enumerator
def isomorphism(embedding):
    if repeats_something(embedding):
        return
    if embedding.is_complete:
        embedding.save_embedding()
    elif embedding.verify_nte():
        for _ in embedding.get_candidates(embedding.next_position()):
            isomorphism(embedding)


def repeats_something(embedding):
    """Whether the newest edge, or one of its ends, is elsewhere in the embedding too."""
    last = embedding.last_position
    for end in embedding.ends(last):
        for other in range(embedding.vertex_count):
            if other != end and embedding.has_vertex(other) and embedding.vertex(other) == embedding.vertex(end):
                return True
    for other in range(embedding.edge_count):
        if other != last and embedding.has_edge(other) and embedding.edge(other) == embedding.edge(last):
            return True
    return False


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder, ms.open(folder) as store:
        store.watch("relay", "MATCH (a)-->(b)-->(c)", enumerator=isomorphism)
        snapshot = store.ingest({"src": ["ann", "bob", "bob"], "dst": ["bob", "ann", "cy"]})
        print(snapshot["relay"].added.to_pylist())
