"""Using the teaching page, by mouse or finger."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect

from tests.rig.web import too_small_for_gloves
from tests.support import SORTER, started


class Pupil:
    def __init__(self, page):
        self.page = page
        page.on("dialog", lambda dialog: dialog.accept())

    def settle(self):
        expect(self.page.locator("body")).to_have_attribute("aria-busy", "false")

    def go(self, step):
        self.page.click(f'nav a[href="#{step}"]')
        expect(self.page.locator(f"[data-view={step}]")).to_be_visible()
        self.settle()

    def press(self, name, within=None):
        (within or self.page).get_by_role("button", name=name, exact=True).click()

    def open(self, recording):
        self.page.get_by_label("Recording", exact=True).select_option(recording)
        self.page.wait_for_url(lambda url: Path(recording).name in url)
        self.settle()

    def at(self, line, pixel):
        """Where that is on the screen, once it is in sight."""
        return self.page.locator("#sheet").evaluate(
            """(sheet, [line, pixel]) => {
                const place = () => {
                    const box = sheet.getBoundingClientRect();
                    return [box.x + (pixel + 0.5) / sheet.width * box.width,
                            box.y + (line + 0.5) / sheet.height * box.height];
                };
                const [easel, y] = [sheet.closest("#easel"), place()[1]];
                const { top, bottom } = easel.getBoundingClientRect();
                if (y < top || y > bottom) easel.scrollTop += y - top - 50;
                return place();
            }""",
            [int(line), int(pixel)],
        )

    def brush(self, *places):
        self.page.mouse.move(*self.at(*places[0]))
        self.page.mouse.down()
        for place in places[1:]:
            self.page.mouse.move(*self.at(*place))
        self.page.mouse.up()

    def fill(self, line, pixel):
        before = self.chosen.inner_text()
        self.press("Whole object")
        self.page.mouse.click(*self.at(line, pixel))
        expect(self.chosen).not_to_have_text(before)

    @property
    def chosen(self):
        return self.page.locator("#class-list [aria-pressed=true]")

    def choose(self, name):
        self.page.locator("#class-list button", has_text=f"{name} (").click()

    def add_class(self, name):
        self.page.get_by_label("A new class").fill(name)
        self.press("Add")
        expect(self.chosen).to_have_text(f"{name} (0)")

    def train(self, classifier="auto", goods="apart"):
        self.go("train")
        self.page.get_by_label("Classifier").select_option(classifier)
        self.page.get_by_label("The goods are").select_option(goods)
        self.press("Train")
        expect(self.page.locator("#progress")).to_be_visible()
        expect(self.page.locator("#progress")).to_be_hidden(timeout=300_000)
        self.settle()

    def add_rule(self, condition):
        self.press("Add a rule")
        rule = self.page.locator(".rule").last
        rule.get_by_label("Add a condition").select_option(label=condition)
        return rule

    def save_recipe(self, name):
        self.go("save")
        self.page.get_by_label("A name for the recipe").fill(name)
        self.press("Save the recipe")
        expect(self.page.locator("#notice")).to_have_text(
            re.compile(f"(?=.*saved).*{re.escape(name)}")
        )

    def pieces(self):
        """As the list has them: box, label and action."""
        self.go("pieces")
        while (more := self.page.get_by_role("button", name="Show more")).count():
            more.click()
        rows = self.page.locator(".piece").evaluate_all(
            """all => all.map(e => [e.dataset.box.split(",").map(Number),
                e.querySelector("b").textContent, e.querySelector(".action")?.dataset.action])"""
        )
        assert rows, self.page.locator("#notice").inner_text()
        return [tuple(row) for row in rows]

    def look(self, name):
        """It must fit the screen and a glove. SORTER_SCREENSHOTS names a folder for pictures."""
        page = self.page
        size = page.evaluate(
            "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        )
        assert size == [*page.viewport_size.values()]
        assert page.locator("#side").evaluate("e => e.scrollWidth <= e.clientWidth")
        assert too_small_for_gloves(page) == []
        if folder := os.environ.get("SORTER_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"teach-{name}.png"))


@contextmanager
def teaching(page, folder):
    with started(*SORTER, "teach", folder, "--port", 0, "--no-browser") as process:
        page.goto(process.stderr.readline().split()[-1])
        expect(page.locator("#class-list")).to_contain_text("background")
        (pupil := Pupil(page)).settle()
        yield pupil
        process.terminate()
        assert "Traceback" not in process.communicate()[1]
    assert [error for error in page.errors if "status of 400" not in error] == []


def copy_into(folder, files):
    for file in files:
        shutil.copyfile(file, folder / file.name)
