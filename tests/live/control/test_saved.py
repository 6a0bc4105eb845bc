"""Recipes that are saved into a running line."""

import pytest

import sorter
from sorter.settings.schema import Rule
from sorter.wire import control
from tests.rig.line import further
from tests.rig.operating import FORMULA, FRUIT
from tests.support import SORTER, run_sorter, started

NAME = "../a/b"


def test_saving_replacing_undoing_and_refusing(operated):
    line, state = operated.line, operated.line.folder / "line.state"
    operated.write(dashboard=None)

    def save(name, model, *rules):
        return control.ask(state, control.Save(name, str(line.folder / model), rules, 7))["done"]

    def rules():
        return [entry["rule"] for entry in control.ask(state, control.Describe())["rules"]]

    nuts = {"action": "reject", "contains": FORMULA, "min_share": 0.5}
    with started(*SORTER, "actuator", line.file), line.running() as (_, watcher):
        further(watcher, 1)
        for name, rule, cause in (
            (FRUIT, nuts, "belongs to line.toml"),
            (NAME, nuts | {"contains": "pear"}, "contains 'pear' is none of"),
            (NAME, nuts | {"action": "juice"}, "action 'juice' is none of"),
        ):
            with pytest.raises(sorter.SorterError, match=cause):
                save(name, "nuts.model", Rule(**rule))
        assert not (state / "recipes").exists()

        assert save(NAME, "nuts.model", Rule(**nuts)) == f"recipe {NAME} saved"
        (line.folder / "nuts.model").rename(line.folder / "moved.model")
        operated.control("recipe", NAME)
        operated.control("threshold", "1", "min_share", "0.9")
        with pytest.raises(sorter.SorterError, match="is in use"):
            control.ask(state, control.Remove(NAME))
        assert save(NAME, "moved.model", Rule(**nuts)).endswith("replaced")
        assert rules() == [nuts]  # as it was saved, and not as it was moved

        save(NAME, "fruit.model", Rule("reject", label="pear"))
        assert rules() == [{"action": "reject", "label": "pear"}]
        operated.control("undo")
        assert rules() == [nuts]
        status = further(watcher, 200)
        assert (status["lines_lost"], "choices" in status["alarms"]) == (0, False)
    [file] = state.glob("recipes/*")

    (line.folder / "moved.model").rename(line.folder / "nuts.model")
    file.write_text(file.read_text().replace('"reject"', '"juice"'))
    assert str(file) in run_sorter("run", line.file, fails=True).stderr
    operated.edit("[recipes.fruit]", f'[recipes."{NAME}"]\nmodel = "fruit.model"\n[recipes.fruit]')
    with pytest.raises(sorter.SorterError, match="was also saved from the teaching page"):
        sorter.replay(line.folder / "references/white.hdr", config=line.file)
