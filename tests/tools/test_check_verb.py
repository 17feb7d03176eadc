from pathlib import Path


def test_a_sound_store_passes(filled, cli):
    assert cli("check s").out == "s is sound\n"


def test_a_cut_file_is_damage(filled, cli):
    data = Path("s/data.mdb")
    data.write_bytes(data.read_bytes()[:10_000])
    outcome = cli("check s", status=1)
    assert outcome.out
    assert "s is damaged" in outcome.err


def test_overwritten_pages_are_damage(filled, cli):
    data = Path("s/data.mdb")
    content = data.read_bytes()
    data.write_bytes(content[:8192] + b"\xa5" * (len(content) - 8192))
    assert "s is damaged" in cli("check s", status=1).err
