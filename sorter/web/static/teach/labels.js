// Classes, and marking them in the picture.
import { attempt, complain } from "../commands.js";
import { $, count, element, renew, swatch } from "../shared.js";
import { hand } from "./easel.js";
import { draw } from "./picture.js";
import { pickAt } from "./pieces.js";
import { BELT, POST, api, colourOf, onShow, open, page, saveLabels, saving, show } from "./store.js";

let chosen = BELT, before, last;
page.tool = "brush";

const isBrushing = () => page.view === "label" && ["brush", "erase"].includes(page.tool);

hand.start = (place) => {
  if (!isBrushing()) return false;
  [before, last] = [page.sheet.labels.slice(), place];
  hand.move(place);
  return true;
};

hand.move = (place) => {
  const [{ sheet }, size] = [page, Number($("size").value)];
  const [top, bottom] = [Math.min(last[1], place[1]) - size, Math.max(last[1], place[1]) + size + 1];
  sheet.stroke(last, (last = place), size, page.tool === "erase" ? 0 : sheet.labelFor(chosen));
  if (bottom > 0 && top < sheet.height) draw(top, bottom);
};

hand.finish = () => (page.sheet.remember(before), saveLabels());
hand.cancel = () => ((page.sheet.labels = before), draw());

hand.tap = async (place) => {
  if (page.view !== "label") return pickAt(place);
  const [{ sheet, tool }, name] = [page, chosen];
  try {
    await prepareTool();
  } catch (error) {
    return complain(error);
  }
  if (sheet !== page.sheet) return;
  sheet.remember();
  if (tool === "object") sheet.fillRegion(place, sheet.regions, sheet.labelFor(name));
  else sheet.fillCluster(place, sheet.clusters, sheet.labelFor(name));
  saveLabels();
};

async function prepareTool() {
  const { sheet, tool } = page;
  show();
  if (sheet && tool === "object") sheet.regions ??= (await api("objects", { name: sheet.name })).bytes;
  if (sheet && tool === "cluster") sheet.clusters ??= (await api("clusters", { name: sheet.name, count: $("clusters").value })).bytes;
  show();
}

for (const button of document.querySelectorAll("[data-tool]")) {
  button.onclick = () => ((page.tool = button.dataset.tool), prepareTool().catch(complain));
}
$("clusters").onchange = () => (page.sheet && (page.sheet.clusters = null), prepareTool().catch(complain));

$("undo").onclick = attempt(async () => {
  const step = page.sheet.past.pop();
  if (step instanceof Function) return step().finally(show);
  page.sheet.labels = step;
  saveLabels();
});
addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && !event.target.matches("input")) $("undo").click();
});

function className(input) {
  const name = input.value.trim().replace(/\s+/g, " ");
  if (!page.sheet) throw new Error("Open a recording first.");
  if (!name || /[,{}]/.test(name) || ["unknown", "mixed"].includes(name.toLowerCase())) {
    throw new Error("A class name has no comma or brace, and is neither unknown nor mixed.");
  }
  return name;
}

$("new-class").onsubmit = attempt(() => {
  [chosen, $("class-name").value] = [className($("class-name")), ""];
  page.sheet.labelFor(chosen);
  saveLabels();
});

// The server changes all masks and the rules, so they are read again.
async function changeClasses(path, query) {
  await saving;
  await api(path, query, POST);
  page.draft = (await api("state")).draft;
  await open(page.sheet.name, { keepsClasses: false });
}

async function rename(to) {
  $("class-editor").close();
  const old = page.sheet;
  await changeClasses("class", { name: old.name, old: chosen, ...(to && { new: to }) });
  chosen = to ?? BELT;
  page.sheet.labelFor(chosen);
  page.sheet.remember(async () => {
    await changeClasses("class/undo", {});
    Object.assign(page.sheet, { classes: old.classes, labels: old.labels, past: old.past.filter((step) => !(step instanceof Function)) });
    page.sheet.edits++;
  });
  show();
}

$("edit-class").onclick = () => {
  $("class-title").textContent = $("new-name").value = chosen;
  $("merge-into").replaceChildren(new Option("Merge into…", ""), ...page.sheet.classes.filter((name) => name !== chosen).map((name) => new Option(name, name)));
  $("class-editor").showModal();
};
$("rename").onsubmit = attempt(() => {
  $("class-editor").close();
  const name = className($("new-name"));
  const taken = page.sheet.classes.find((other) => other !== chosen && other.toLowerCase() === name.toLowerCase());
  if (taken) throw new Error(`There is a class ${taken} already; merge the two, or choose another name.`);
  return rename(name);
});
$("merge").onsubmit = attempt(() => rename($("merge-into").value));
$("delete").onclick = attempt(() => rename(null));

onShow(() => {
  const { sheet, state, tool } = page;
  const [classes, counts] = [sheet?.classes ?? [], new Map(Object.entries(state.marks[sheet?.name] ?? {}))];
  if (sheet) chosen = classes.find((name) => name.toLowerCase() === chosen.toLowerCase()) ?? BELT;
  const button = (name) => element("button", { ariaPressed: name === chosen, onclick: () => ((chosen = name), show()) }, swatch(colourOf(name)), `${name} (${count(counts.get(name) ?? 0)})`);
  renew($("class-list"), [classes, [...counts], chosen], () => classes.map(button));
  for (const other of document.querySelectorAll("[data-tool]")) other.ariaPressed = other.dataset.tool === tool;
  [$("size-row").hidden, $("clusters-row").hidden] = [!isBrushing(), tool !== "cluster"];
  [$("undo").disabled, $("edit-class").disabled] = [!sheet?.past.length, chosen === BELT];
  $("calibration").textContent = sheet ? `${sheet.note}.` : "";
  $("easel").classList.toggle("painting", page.view === "label");
});
