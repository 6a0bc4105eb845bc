// The belt and its figures, as they are now.
import { airText, Belt } from "./belt.js";
import { $, ask, count, element, loadPalette, noveltyText, percent, swatch } from "../shared.js";
import { attempt } from "../commands.js";
import { drawSpectra } from "./spectra.js";
import { showValues, valuesText } from "./values.js";

const palette = await loadPalette();
const views = [$("picture"), $("classes")];
let run, belt, model, swaps, nextObject, history, pointer, held = false, aimingUntil = 0;

// The upper bound of the bucket that holds the 99th percentile of the last seconds.
function latency(status, before) {
  const counts = status.latency.end_to_end.counts.map((n, at) => n - before.latency.end_to_end.counts[at]);
  let rest = 0.99 * counts.reduce((a, b) => a + b);
  if (!rest) return "-";
  const bound = status.latency.bounds_us[counts.findIndex((n) => (rest -= n) <= 0)];
  return bound ? `< ${bound / 1000} ms` : `> ${status.latency.bounds_us.at(-1) / 1000} ms`;
}

function showFigures(status) {
  history = [...history.filter((old) => old.t_us > status.t_us - 3e6), status];
  const [before, actuator] = [history[0], status.actuator];
  const seconds = (status.t_us - before.t_us) / 1e6;
  const rejected = status.objects - (status.objects_by_action.accept ?? 0);
  const passed = ["late", "missed", "lost", "unsent", "held", "paused"].reduce((sum, fate) => sum + (status.objects_by_air[fate] ?? 0), 0);
  const texts = {
    about: `${model.file}: ${model.method}`,
    rate: seconds ? count((status.lines_sorted - before.lines_sorted) / seconds) : "-",
    rejected: status.objects ? percent(rejected / status.objects, 1) : "-",
    "of-objects": `${count(rejected)} of ${count(status.objects)}${passed ? `; ${count(passed)} got no air` : ""}`,
    latency: latency(status, before),
    deadline: status.deadline_us ? `deadline ${count(status.deadline_us / 1000)} ms` : "for 99% of lines",
    fired: actuator ? count(actuator.fired) : "-",
    dropped: actuator ? `${count(actuator.late)} late, ${count(actuator.missed + actuator.lost + actuator.unsent)} missed` : "no ejector",
    lost: count(status.lines_lost),
    "of-lines": `of ${count(status.lines)}`,
    fill: percent(status.ring_fill),
  };
  for (const [id, text] of Object.entries(texts)) $(id).textContent = text;

  const colours = new Map([...status.classes.map((name, at) => [name, palette[at + 1]]), ["unknown", palette[255]]]);
  const counts = new Map(Object.entries(status.objects_by_label));
  $("legend").replaceChildren(
    ...[...new Set([...colours.keys(), ...counts.keys()])].map((name) => {
      const objects = counts.get(name) ?? 0;
      const figures = [count(objects), percent(objects / (status.objects || 1))];
      return element("tr", {}, element("td", {}, swatch(colours.get(name)), name), ...figures.map((f) => element("td", {}, f)));
    }),
  );
}

function showValves({ channels, actuator }, firing) {
  $("valves").hidden = !channels;
  if ($("valves").children.length !== channels) {
    $("valves").replaceChildren(...Array.from({ length: channels }, (_, at) => element("i", { title: `channel ${at}` })));
  }
  const able = actuator?.answering && !actuator.fault && actuator.run_permit;
  const open = new Set([...(able ? firing : []), ...(actuator?.answering ? actuator.open_channels : [])]);
  [...$("valves").children].forEach((valve, at) => valve.classList.toggle("open", open.has(at)));
}

const teach = (id) =>
  attempt(async () => {
    const name = await ask("/api/teach/reject", { id }, { method: "POST" });
    location.href = `/teach?${new URLSearchParams({ recording: name })}`;
  });

// The gallery stands still under a finger, so that a tap gets the piece that it was meant for.
const galleryIsHeld = () => held || performance.now() < aimingUntil;

// A reject is shown once it is known what became of its air.
function showRejects(objects) {
  if (galleryIsHeld()) return;
  for (const item of objects.filter(({ shown }) => shown).slice(-8)) {
    const picture = belt.crop(item.bbox);
    if (picture) belt.rejects.push({ item, picture });
  }
  const isKnown = ({ item }) => belt.air.has(item.id);
  for (const { item, picture } of belt.rejects.filter(isKnown).slice(-8)) {
    const air = belt.air.get(item.id);
    const notes = [element("small", {}, item.rule), element("small", { className: "quiet" }, noveltyText(item)), element("small", { className: "quiet" }, valuesText(item)), element("small", { className: "air" }, airText(air))];
    const button = element("button", { ariaLabel: `Teach this ${item.label}`, disabled: !item.kept, onclick: teach(item.id) }, picture);
    const figure = element("figure", {}, button, element("figcaption", {}, item.label, ...notes));
    figure.dataset.air = air;
    $("rejects").prepend(figure);
  }
  belt.rejects = belt.rejects.filter((reject) => !isKnown(reject)).slice(-200);
  while ($("rejects").children.length > 8) $("rejects").lastChild.remove();
}

export const isHeld = () => held;

export function showNoFigures() {
  for (const id of ["rate", "latency", "fill"]) $(id).textContent = "-";
}

// Gives the line's status, or null where the sorter is silent.
export async function followLine() {
  const query = { line: belt?.stop ?? 0, object: nextObject ?? 0, hold: galleryIsHeld() };
  const { status, fresh, first_line, objects, air, firing, bytes } = await ask("/api/live", query, { timeout: 2000 });
  if (!fresh) return null;
  if (status.run !== run) {
    [run, swaps, nextObject, history] = [status.run, null, 0, []];
    belt = new Belt(status.pixels, palette, views);
    $("rejects").replaceChildren();
    return followLine();
  }
  if (status.swaps !== swaps) {
    model = await ask("/api/model", {}, { timeout: 2000 });
    if (model.swaps === status.swaps) swaps = status.swaps;
  }
  for (const [id, fate] of air) belt.air.set(id, fate);
  belt.add(first_line, bytes, objects);
  nextObject = (objects.at(-1)?.seq ?? nextObject - 1) + 1;
  showRejects(objects);
  showFigures(status);
  if (!views[0].clientWidth) return status;
  if (!held) belt.draw();
  showValves(status, firing);
  showValues(status.values);
  const pointed = pointer && belt.shownStop ? await ask("/api/spectrum", belt.placeOf(pointer), { timeout: 2000 }) : null;
  $("spectrum").dataset.bands = pointed?.length ?? 0;
  drawSpectra($("spectrum"), model, palette, pointed);
  return status;
}

for (const view of views) {
  view.onpointermove = view.onpointerdown = ({ offsetX, offsetY }) => {
    pointer = { across: offsetX / view.clientWidth, along: offsetY / view.clientHeight };
  };
  view.onmouseleave = () => (pointer = null);
}
$("rejects").onpointermove = $("rejects").onpointerdown = () => (aimingUntil = performance.now() + 1500);
$("hold").onclick = () => $("hold").setAttribute("aria-pressed", (held = !held));
