import { $, ask, count, element, loadPalette, pause, percent, swatch } from "./shared.js";
import { Sheet } from "./sheet.js";

const BELT = "background";
const BELT_COLOUR = [150, 110, 220];
const palette = await loadPalette();
const api = (path, ...rest) => ask(`/api/teach/${path}`, ...rest);
const POST = { method: "POST" };
let state, sheet, chosen = 1, tool = "brush", last, saving = Promise.resolve(), unsaved = 0;

// Wraps what the user sets off, to show its error.
const attempt = (action) => async (event) => {
  if (event?.type === "submit") event.preventDefault();
  $("problem").hidden = true;
  try {
    await action(event);
  } catch (error) {
    Object.assign($("problem"), { hidden: false, textContent: error.message });
  }
};

function colourOf(name) {
  const goods = sheet.classes.filter((other) => other !== BELT);
  return name === BELT ? BELT_COLOUR : palette[1 + (goods.includes(name) ? goods.indexOf(name) : goods.length)];
}

function draw() {
  if (!sheet) return;
  const layers = [];
  if ($("overlay").checked && sheet.overlay) {
    const colours = Object.assign([null, ...sheet.overlay.classes.map(colourOf)], { 255: palette[255] });
    layers.push([sheet.overlay.bytes, colours, 0.5]);
  } else if (tool === "cluster" && sheet.clusters) {
    layers.push([sheet.clusters, [null, ...palette.slice(13, 26)], 0.45]);
  }
  sheet.draw($("sheet"), [...layers, [sheet.labels, [null, ...sheet.classes.map(colourOf)], 0.8]]);
  const fitting = Math.min($("easel").clientWidth, Math.max(480, ((innerHeight - 215) * sheet.width) / sheet.height));
  $("sheet").style.width = `${fitting * $("zoom").value}px`;
  $("undo").disabled = !sheet.past.length;
}

function showClasses() {
  const counts = new Uint32Array(256);
  for (const value of sheet.labels) counts[value]++;
  $("class-list").replaceChildren(
    ...sheet.classes.map((name, index) => {
      const onclick = () => ((chosen = index + 1), showClasses());
      const button = element("button", { onclick }, swatch(colourOf(name)), `${name} (${count(counts[index + 1])})`);
      button.setAttribute("aria-pressed", chosen === index + 1);
      return button;
    }),
  );
}

// Saves follow one another, so that an old mask never overwrites a newer one.
function save() {
  const [own, body] = [sheet, new Blob([JSON.stringify(sheet.classes), "\n", sheet.labels])];
  unsaved++;
  $("saved").textContent = "Saving the labels";
  draw();
  showClasses();
  const put = async () => {
    own.revision = await api("mask", { name: own.name, revision: own.revision }, { method: "PUT", body });
  };
  const saved = saving.then(put).finally(() => unsaved--);
  saving = saved.then(
    () => ($("saved").textContent = unsaved ? "Saving the labels" : "Labels saved"),
    () => ($("saved").textContent = "The labels are not saved"),
  );
  return saved;
}

async function prepareTool() {
  const current = sheet;
  if (!current) return;
  const name = current.name;
  if (tool === "object") current.regions ??= (await api("objects", { name })).bytes;
  if (tool === "cluster") current.clusters ??= (await api("clusters", { name, count: $("clusters").value })).bytes;
  if ($("overlay").checked) current.overlay ??= await api("overlay", { name });
  draw();
}

async function open(name) {
  await saving;
  const mask = await api("mask", { name });
  const image = element("img", { src: `/api/teach/picture?${new URLSearchParams({ name })}` });
  await image.decode();
  sheet = new Sheet(name, image, mask.classes.length ? mask.classes : [...(sheet?.classes ?? [BELT])], mask.bytes);
  [sheet.revision, $("calibration").textContent] = [mask.revision, `${mask.note}.`];
  [chosen, $("recording").value, location.hash] = [1, name, encodeURIComponent(name)];
  showClasses();
  draw();
  await prepareTool();
}

async function refresh() {
  state = await api("state");
  for (const [id, names] of [["recording", state.recordings], ["model", state.models], ["classifier", state.classifiers]]) {
    const before = $(id).value;
    $(id).replaceChildren(...names.map((name) => new Option(name, name, false, name === before)));
  }
  $("empty").hidden = state.recordings.length > 0;
  for (const id of ["pages", "capture", "line"]) $(id).hidden = !state.line;
  $("in-use").textContent = state.line ? `The line uses ${state.line.file}.` : "";
}

async function followLesson() {
  let lesson;
  $("train").disabled = true;
  try {
    while ((lesson = await api("lesson")).running) {
      [$("working").hidden, $("result").hidden, $("task").textContent] = [false, true, lesson.task];
      if (lesson.share === null) $("progress").removeAttribute("value");
      else $("progress").value = lesson.share;
      await pause(250);
    }
  } finally {
    [$("train").disabled, $("working").hidden] = [false, true];
  }
  if (lesson.error) throw new Error(lesson.error);
  const { classes, confusion, accuracy, method, held_out_accuracy: heldOut, pieces } = lesson.scores;
  if (!classes) return;
  const cell = (n, right) => element("td", { className: right ? "right" : n ? "wrong" : "" }, count(n));
  $("confusion").replaceChildren(
    element("tr", {}, ...["", ...classes].map((name) => element("th", {}, name))),
    ...confusion.map((row, at) => element("tr", {}, element("th", {}, classes[at]), ...row.map((n, to) => cell(n, to === at)))),
  );
  $("score").textContent = `${method}: ${percent(accuracy, 1)} right${heldOut === null ? "" : `, and ${percent(heldOut, 1)} when held out`}.`;
  $("pieces").textContent = pieces;
  [$("result").hidden, $("overlay").disabled, $("overlay").checked, $("save-button").disabled] = [false, false, true, false];
  if (sheet) sheet.overlay = null;
  await prepareTool();
}

async function switchModel(query) {
  $("in-use").textContent = "Switching";
  await api("use", query, POST).finally(refresh);
}

function placeOf(event) {
  const box = $("sheet").getBoundingClientRect();
  const within = (share, size) => Math.min(size - 1, Math.max(0, Math.floor(share * size)));
  return [within((event.clientX - box.left) / box.width, sheet.width), within((event.clientY - box.top) / box.height, sheet.height)];
}

function paint(event) {
  sheet.stroke(last, (last = placeOf(event)), Number($("size").value), tool === "erase" ? 0 : chosen);
  draw();
}

$("sheet").onpointerdown = attempt(async (event) => {
  if (!sheet) return;
  const place = placeOf(event);
  if (tool === "brush" || tool === "erase") {
    sheet.remember();
    $("sheet").setPointerCapture(event.pointerId);
    last = place;
    return paint(event);
  }
  const [clicked, using, value] = [sheet, tool, chosen];
  await prepareTool();
  if (clicked !== sheet) return;
  sheet.remember();
  if (using === "object") sheet.fillRegion(place, sheet.regions, value);
  else sheet.fillCluster(place, sheet.clusters, value);
  await save();
});
$("sheet").addEventListener("pointermove", (event) => last && paint(event));
$("sheet").onpointerup = $("sheet").onpointercancel = (event) => last && attempt(() => ((last = null), save()))(event);

for (const button of document.querySelectorAll("[data-tool]")) {
  button.onclick = attempt(() => {
    tool = button.dataset.tool;
    for (const other of document.querySelectorAll("[data-tool]")) other.setAttribute("aria-pressed", other === button);
    if (tool === "cluster") $("overlay").checked = false;
    return prepareTool();
  });
}
$("undo").onclick = attempt(() => (sheet.undo(), save()));
addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "z" && !event.target.form) $("undo").click();
});
onresize = $("zoom").oninput = draw;
onbeforeunload = (event) => void (unsaved && event.preventDefault());
$("overlay").onchange = attempt(prepareTool);
$("clusters").onchange = attempt(() => (sheet && (sheet.clusters = null), prepareTool()));
$("recording").onchange = attempt(() => open($("recording").value).finally(() => ($("recording").value = sheet?.name)));

$("new-class").onsubmit = attempt(async () => {
  const name = $("class-name").value.trim().replace(/\s+/g, " ");
  if (!sheet) throw new Error("Open a recording first.");
  if (!name || /[,{}]/.test(name) || ["unknown", "mixed"].includes(name.toLowerCase())) {
    throw new Error("A class name has no comma or brace, and is neither unknown nor mixed.");
  }
  const known = sheet.classes.findIndex((other) => other.toLowerCase() === name.toLowerCase());
  chosen = known + 1 || sheet.classes.push(name);
  $("class-name").value = "";
  await save();
});

$("capture").onclick = attempt(async () => {
  $("capture").disabled = true;
  const name = await api("capture", { lines: 800 }, POST).finally(() => ($("capture").disabled = false));
  await refresh();
  await open(name);
});

$("train").onclick = attempt(async () => {
  await saving;
  const body = JSON.stringify($("all").checked ? state.recordings : sheet ? [sheet.name] : []);
  await api("train", { classifier: $("classifier").value, split: $("split").checked }, { ...POST, body });
  await followLesson();
});

$("save").onsubmit = attempt(async () => {
  const name = await api("save", { name: $("model-name").value }, POST);
  await refresh();
  [$("model").value, $("saved").textContent] = [name, `Saved ${name}`];
});
$("use").onclick = attempt(() => {
  $("preparing").hidden = false;
  return switchModel({ name: $("model").value }).finally(() => ($("preparing").hidden = true));
});
$("back").onclick = attempt(() => switchModel({}));

await attempt(async () => {
  await refresh();
  const wanted = decodeURIComponent(location.hash.slice(1));
  if (state.recordings.length) await open(state.recordings.includes(wanted) ? wanted : state.recordings[0]);
  await followLesson();
})();
