from pathlib import Path

import pytest

from sorter import SorterError
from sorter.settings.reading import read_settings
from sorter.settings.recipes import for_recipe
from sorter.settings.schema import Link
from sorter.wire.links import checked_address

LINE = """
model = "fruit.model"  # für Äpfel
[source]
kind = "genicam"
[belt]
speed_mm_s = 1000
width_mm = 400
[ejector]
nozzle_distance_mm = 300
channels = 64
[[rules]]
label = "lemon"
action = "reject"
[[rules]]
contains = "bruise"
min_share = 0.05
action = "reject"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_file_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "line.toml").write_text(LINE, encoding=encoding, newline="\r\n")
    settings = read_settings(tmp_path / "line.toml")
    assert (settings.model, settings.rules[1].min_share) == (tmp_path / "fruit.model", 0.05)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("speed_mm_s", "speed_mm", "belt: there is no key `speed_mm`; did you mean `speed_mm_s`"),
        ("[belt]", "[belt]\nchannels = 3", "it belongs under .ejector."),
        ("[ejector]", "[ejecter]", "did you mean `ejector`"),
        ("channels = 64", "", "ejector: the key `channels` is missing"),
        ("channels = 64", 'channels = "64"', "ejector.channels: expected `int`, got `str`"),
        ("= 1000", "= 0", r"belt.speed_mm_s: expected `float` > 0"),
        ("= 1000", "= nan", "belt.speed_mm_s"),
        ("0.05", "5", r"rules number 2.min_share: expected `float` <= 1"),
        ("0.05", "0,05", "not valid TOML.*line 16.*decimal point"),
        ('"genicam"', '"camera"', "'camera' is not one of genicam, replay, simulator"),
        ("channels = 64", 'channels = 64\nmode = "bulk"', "'bulk' is not one of lines, objects"),
        ("width_mm = 400", 'width_mm = 400\nencoder = "trigger"', "go together"),
        ('"lemon"', "[]", "`label` is empty"),
        ('"lemon"', '"lemon"\nmin_area_pixels = 9\nmax_area_pixels = 8', "nothing can match"),
        ('"fruit.model"', r'"models\fruit.model"', "backslash has changed the path"),
        ('"fruit.model"', r'"C:\models\a.model"', "write paths with /"),
        ("kind =", "knd =", "no key `knd`; did you mean `kind`"),
        ("channels = 64", "channels = 64\nreverse = True", "lower case"),
        ('"fruit.model"', "fruit.model", "in quotes"),
        ('"lemon"', "“lemon”", "straight quotes"),
        ('contains = "bruise"', "", "are about the class in `contains`"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, cause):
    (tmp_path / "line.toml").write_text(LINE.replace(old, new))
    with pytest.raises(SorterError, match=f"line.toml.*{cause}"):
        read_settings(tmp_path / "line.toml")


@pytest.mark.parametrize("address", ["tcp://*:5555", "0.0.0.0:5555", "tcp://sorter.example:5555"])
def test_off_loopback_there_are_keys_or_an_opt_out(address):
    with pytest.raises(SorterError, match="needs keys"):
        checked_address(Link(address))
    assert checked_address(Link(address, unencrypted=True)) == checked_address(
        Link(address, Path())
    )


@pytest.mark.parametrize("address", [5555, ":5555", "localhost:5555", "tcp://127.0.0.1:5555"])
def test_short_forms_mean_loopback(address):
    assert checked_address(Link(address)) == "tcp://127.0.0.1:5555"


RECIPES = LINE.replace("[[rules]]", "[[recipes.citrus.rules]]").replace('model = "fruit.model"', "")
RECIPES += """
[recipes.citrus]
model = "citrus.model"
[recipes."ore 2"]
model = "ore.model"
cover = 0.5
object_pixels = 90
"""


def test_a_recipe_stands_in_for_the_lines_own_settings(tmp_path):
    (tmp_path / "line.toml").write_text(RECIPES)
    settings = read_settings(tmp_path / "line.toml")
    citrus, ore = (for_recipe(settings, name) for name in settings.recipes)
    assert (settings.recipe, len(citrus.rules), citrus.ejector.cover) == ("citrus", 2, 1)
    assert (ore.model.name, ore.ejector.cover, ore.sorting.object_pixels) == ("ore.model", 0.5, 90)
    (tmp_path / "line.toml").write_text(LINE + '[recipes.ore]\nmodel = "ore.model"')
    settings = read_settings(tmp_path / "line.toml")
    assert (settings.recipe, len(for_recipe(settings, "default").rules)) == ("default", 2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[source]", 'recipe = "citrs"\n[source]', "no recipe 'citrs'; did you mean 'citrus'"),
        (
            "cover = 0.5",
            "covr = 0.5",
            "recipes.ore 2: there is no key `covr`; did you mean `cover`",
        ),
        ("cover = 0.5", "channels = 5", "recipes.ore 2: .* it belongs under .ejector."),
        ('model = "ore.model"', "", "recipes.ore 2: the key `model` is missing"),
        ("0.05", "5", "recipes.citrus.rules number 2.min_share: expected `float` <= 1"),
        (
            "channels = 64",
            'channels = 64\nmode = "lines"',
            "recipe ore 2: `cover` is about objects",
        ),
        ("[[recipes.citrus.rules]]", "[[rules]]", "belong to no recipe"),
        ('[recipes."ore 2"]', '[[recipes."ore 2"]]', "with one bracket"),
        ('"ore 2"', '"ore 2 "', "cannot name a recipe"),
        ("cover = 0.5", 'recipe = "citrus"', "it belongs under the top"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, old, new, cause):
    (tmp_path / "line.toml").write_text(RECIPES.replace(old, new))
    with pytest.raises(SorterError, match=f"line.toml.*{cause}"):
        read_settings(tmp_path / "line.toml")


def test_an_output_without_a_kind_is_simulated_unless_it_names_a_module(tmp_path):
    (tmp_path / "line.toml").write_text(LINE + '[actuator.output]\nlog_file = "valves.csv"')
    assert read_settings(tmp_path / "line.toml").actuator.output.log_file == tmp_path / "valves.csv"
    (tmp_path / "line.toml").write_text(LINE + '[actuator.output]\nhost = "127.0.0.1"')
    with pytest.raises(SorterError, match="`kind` is missing"):
        read_settings(tmp_path / "line.toml")


def test_a_windows_path(tmp_path):
    (tmp_path / "line.toml").write_text(r"model = 'models\fruit.model'")
    assert read_settings(tmp_path / "line.toml").model == tmp_path / "models/fruit.model"
