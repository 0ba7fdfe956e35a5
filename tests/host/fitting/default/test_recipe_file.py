import pytest

import onprobe
from simulated import mixtures, saved


@pytest.fixture
def train(cli, tmp_path):
    data = saved(mixtures(14, 30), tmp_path / "s.csv")
    return lambda *options, name="a.opc", status=0: cli(
        "train", data, "--target", "a", "--folds", 3, "-o", tmp_path / name, *options, status=status
    )


@pytest.mark.parametrize(
    "options", [(), ("--target", "b"), ("--log10", "--full-scale", 4, "--drift", "gain=2%")]
)
def test_the_written_recipe_gives_the_same_model(train, tmp_path, options):
    result = train(*options)
    assert "a.recipe.toml" in result.stderr and "nested" in result.stdout
    train(
        *options[:1] if "--log10" in options else options,
        "--recipe",
        tmp_path / "a.recipe.toml",
        name="b.opc",
    )
    first, second = (onprobe.load(tmp_path / name) for name in ("a.opc", "b.opc"))
    assert first.recipe == second.recipe and first.limits == second.limits
    values = [onprobe.predict(one, mixtures(9, 30, seed=1)).results[:, :, 0] for one in (first, second)]
    assert values[0].tolist() == values[1].tolist()
    assert first.id == second.id and first.recipe["model"]["kind"] == "blend"
    assert not (tmp_path / "b.recipe.toml").exists()


def test_only_an_untouched_recipe_is_replaced(train, tmp_path):
    path = tmp_path / "a.recipe.toml"
    train()
    train("--log10")
    assert list(tmp_path.glob("*.toml")) == [path]
    path.write_text(edited := path.read_text().replace("[model]", "[model]  # mine"))
    assert "has been edited" in train().stderr
    assert path.read_text() == edited and "[model]" in (tmp_path / "a.recipe-2.toml").read_text()
    assert "is kept" in train("--save-recipe", path, name="c.opc", status=2).stderr
    assert path.read_text() == edited and not (tmp_path / "c.opc").exists()


def test_the_recipe_can_be_named(train, tmp_path):
    train("--save-recipe", tmp_path / "mine.toml", "--jobs", 1)
    assert [path.name for path in tmp_path.glob("*.toml")] == ["mine.toml"]
    assert "different names" in train("--save-recipe", tmp_path / "a.opc", status=2).stderr
    assert "is an input" in train("--save-recipe", tmp_path / "s.csv", status=2).stderr
    assert "leave out" in train("--save-recipe", "x", "--recipe", tmp_path / "mine.toml", status=2).stderr
