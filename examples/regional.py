"""A kind of matching that no pattern can say: all the vertices lie within 500 km of each other on the globe.

The vertices need the attributes `lat` and `lon`, in degrees. One that lacks them is near to nothing.
"""

import math

import mnemonic_store as ms

MOST_KM = 500
EARTH_RADIUS_KM = 6371


@ms.enumerator
def regional(embedding):
    for end in embedding.ends(embedding.last_position):
        for other in range(embedding.vertex_count):
            if (
                embedding.has_vertex(other)
                and not km_between(embedding.vertex(end), embedding.vertex(other)) <= MOST_KM
            ):
                return
    if embedding.is_complete:
        embedding.save_embedding()
    elif embedding.verify_nte():
        for _ in embedding.get_candidates(embedding.next_position()):
            regional(embedding)


def km_between(one, other):
    north, east = math.radians(other.lat - one.lat), math.radians(other.lon - one.lon)
    narrowing = math.cos(math.radians(one.lat)) * math.cos(math.radians(other.lat))
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(math.sin(north / 2) ** 2 + narrowing * math.sin(east / 2) ** 2))


if __name__ == "__main__":
    import tempfile

    with tempfile.TemporaryDirectory() as folder, ms.open(folder) as store:
        cities = ["Paris", "London", "Brussels", "Rome"]
        store.add_vertices({"name": cities, "lat": [48.86, 51.51, 50.85, 41.90], "lon": [2.35, -0.13, 4.35, 12.50]})
        store.watch("relay", "MATCH (a)-->(b)-->(c)", semantics="isomorphism", enumerator=regional)
        snapshot = store.ingest({"src": ["London", "Paris", "Paris"], "dst": ["Paris", "Brussels", "Rome"]})
        print(snapshot["relay"].added.to_pylist())
