from pathlib import Path

import mnemonic_store as ms


def test_a_copy_made_beside_a_writer_is_a_whole_store(filled, cli, info):
    with ms.open("s"):
        cli("backup s copy")
    assert (info("copy")["edges"], info("copy")["queries"]) == (info()["edges"], info()["queries"])
    cli("check copy")


def test_a_directory_in_use_is_refused(filled, cli):
    Path("mine").mkdir()
    Path("mine/notes").write_text("keep")
    assert "mine" in cli("backup s mine", status=1).err
    assert [file.name for file in Path("mine").iterdir()] == ["notes"]


def test_a_place_inside_the_store_is_refused(filled, cli):
    assert "inside the store" in cli("backup s s/copy", status=1).err
    assert not Path("s/copy").exists()
