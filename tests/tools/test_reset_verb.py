from command_line import ring, write


def test_matches_that_straddle_a_reset_are_found(filled, cli):
    cli("backup s untouched")
    assert cli("reset s").out == "rebuilt the index of s: 61 live edges, 1 standing query\n"
    write("more.csv", ring(20, first=400))
    (counts,) = cli("run s more.csv --count").lines
    assert counts["added"] > 0
    assert [counts] == cli("run untouched more.csv --count").lines
