import pytest

from onprobe import InputError
from onprobe.recipes.recipe import read_recipe

TEXT = """# 1100–2500 nm, µ
[[steps]]
op = "savgol"
window = 11
deriv = 1

[model]
kind = "pcr"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "r.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    expected = read_recipe({"steps": [{"op": "savgol", "window": 11, "deriv": 1}], "model": {"kind": "pcr"}})
    assert read_recipe(tmp_path / "r.toml").as_dict() == expected.as_dict()


@pytest.mark.parametrize(
    "old, new, message",
    [
        ('"savgol"', '"savgoll"', "step 1: there is no op 'savgoll'; did you mean 'savgol'"),
        ('"savgol"', "“savgol”", "line 3.*straight quotes"),
        ('"savgol"', "[1]", "there is no op"),
        ('op = "savgol"', "", "step 1: it has no name"),
        ("window", "windw", "did you mean 'window'"),
        ("11\n", '"11"\n', "window must be a whole number, not '11'"),
        ("11\n", "true\n", "window must be a whole number"),
        ("[[steps]]", "[steps]", "two brackets"),
        ("[[steps]]", "[[step]]", "did you mean 'steps'"),
        ('kind = "pcr"', "components = 0", r"\[model\]: components must be from 1"),
        ('"pcr"', '"svm"', "no model kind 'svm'"),
        ("# 1100", "version = 2 #", "version 2, and this onprobe reads version 1"),
        ("[model]", '[input]\nquantity = "absorbence"\n[model]', "did you mean 'absorbance'"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "r.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"r.toml: .*{message}"):
        read_recipe(tmp_path / "r.toml")
