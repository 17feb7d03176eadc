from mnemonic_store._base.units import format_size


def test_the_file_shrinks_and_answers_stay(filled, cli, info):
    size, answer = info()["bytes"]["file"], cli("query s -q relay.cypher --count").lines
    text = cli("compact s").out
    assert info()["bytes"]["file"] < size
    assert f"{format_size(size)} before" in text
    assert cli("query s -q relay.cypher --count").lines == answer
