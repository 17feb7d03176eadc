"""Labels given as categories are looked up once each, and mean what the same texts would."""

import pyarrow as pa
import pytest

import mnemonic_store as ms

CODES = [0, 1, None, 1, 0, 2, 0, 1]
LABELS = "MATCH (a)-[x]->(b) RETURN x.id AS id, a.label AS of_vertex, x.label AS of_edge"


@pytest.mark.parametrize("index_type", [pa.int8(), pa.uint32(), pa.int64()])
@pytest.mark.parametrize("third", ["c", "a", "", None])
def test_categories_give_the_labels_of_plain_text(tmp_path, index_type, third):
    coded = pa.DictionaryArray.from_arrays(pa.array(CODES, index_type), ["a", "b", third, "unused"])
    edges = {"src": [f"v{code}" for code in CODES], "dst": ["hub"] * len(CODES), "label": coded, "src_label": coded}
    with ms.open(tmp_path) as store:
        store.ingest(pa.record_batch(edges))
        store.ingest(pa.record_batch(edges).slice(1))  # now that the labels are known
        rows = store.match(LABELS).sort_by("id")
        with pytest.warns(ms.StoreWarning, match="unused"):
            assert store.count("MATCH (a)-[:unused]->(b)") == 0
    expected = [text or None for text in coded.to_pylist()]
    assert rows["of_edge"].to_pylist() == rows["of_vertex"].to_pylist() == expected + expected[1:]
