from mnemonic_engine.native.structs import Struct


def test_structs_of_one_name_in_two_modules_keep_their_own_fields():
    one, other = (type("Scan", (Struct,), {"__module__": name, "__annotations__": {name: int}}) for name in "ab")
    assert (list(one.native.fields), list(other.native.fields)) == (["a"], ["b"])
