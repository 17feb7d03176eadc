"""Homomorphism as an enumerator: every way to fill the pattern's edges is a match."""

import mnemonic_store as ms


@ms.enumerator
def homomorphism(embedding):
    if embedding.is_complete:
        embedding.save_embedding()
    elif embedding.verify_nte():
        for _ in embedding.get_candidates(embedding.next_position()):
            homomorphism(embedding)


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder, ms.open(folder) as store:
        store.watch("walk", "MATCH (a)-->(b)-->(c)", enumerator=homomorphism)
        snapshot = store.ingest({"src": ["ann", "bob"], "dst": ["bob", "ann"]})
        print(snapshot["walk"].added.to_pylist())
