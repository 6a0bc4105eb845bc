// Charts of the last hour to month.
import { $, ask, colour, count, element, loadPalette, percent, renew, swatch } from "../shared.js";
import { figure } from "./values.js";

const palette = await loadPalette();
let span = "hour";

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Shapes are drawn with x as the point's number, and y from 0 at the top to 100.
function chart(title, note, points, shapes, heights, places) {
  const picture = shape("svg", { viewBox: `0 0 ${points} 100`, preserveAspectRatio: "none", role: "img", "aria-label": title }, ...shapes);
  const labels = (className, texts) => element("div", { className }, ...texts.map((text) => element("span", {}, text)));
  return element("section", { className: "chart" }, element("div", { className: "row" }, element("h2", {}, title), ...note), labels("heights", heights), picture, labels("places", places));
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value || 1));
  return power * [1, 2, 4, 6, 8, 10].find((factor) => power * factor >= value);
}

function curve(title, values, times, text, fromZero = true) {
  const known = values.filter((value) => value !== null);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const step = roundUp(fromZero ? most : most - least || Math.abs(most) / 10) / 2;
  const [bottom, top] = fromZero ? [0, 2 * step] : [Math.floor(least / step - 0.01) * step, Math.ceil(most / step + 0.01) * step];
  const y = (value) => 100 - (100 * (value - bottom)) / (top - bottom);
  const steps = values.map((value, at) => (value === null ? "" : `${at && values[at - 1] !== null ? "L" : "M"}${at} ${y(value)}h1`));
  const note = element("b", {}, known.length ? text(known.at(-1)) : "-");
  return chart(title, [note], values.length, [shape("path", { d: steps.join("") })], [top, (top + bottom) / 2, bottom].map(text), times);
}

function mix(classes, known, points, times) {
  const names = Object.keys(classes);
  const others = names.filter((name) => !known.includes(name) && name !== "unknown");
  const rgb = (name) => (name === "unknown" ? palette[255] : name === "mixed" ? [130, 140, 150] : palette[1 + [...known, ...others].indexOf(name)]);
  const tops = Array(points).fill(100);
  const bars = names.flatMap((name) =>
    classes[name].flatMap((share, x) => (share ? [shape("rect", { x, width: 1, y: (tops[x] -= 100 * share), height: 100 * share, fill: colour(rgb(name)) })] : [])),
  );
  const made = chart("Class mix", [], points, bars, ["100%", "50%", "0%"], times);
  made.append(element("div", { className: "key" }, ...names.map((name) => element("span", {}, swatch(rgb(name)), name))));
  return made;
}

// A nozzle stands out if its neighbours, with enough firings to tell, have far more or far fewer.
function nozzles(firings) {
  const odd = firings.flatMap((own, at) => {
    const near = [at - 3, at - 2, at + 2, at + 3].flatMap((other) => firings[other] ?? []).sort((a, b) => a - b);
    const [low, high] = [near[0], near.at(-1)];
    return near.length === 4 && ((low >= 30 && own < low / 4) || own > 4 * high + 30) ? [at] : [];
  });
  const top = roundUp(Math.max(2, ...firings));
  const bars = firings.flatMap((own, at) => [
    ...(odd.includes(at) ? [shape("rect", { x: at, width: 1, y: 0, height: 100, class: "odd" })] : []),
    shape("rect", { x: at + 0.1, width: 0.8, y: 100 - (100 * own) / top, height: (100 * own) / top, class: "bar" }, shape("title", {}, `nozzle ${at}: ${count(own)}`)),
  ]);
  const note = odd.length ? [element("b", { className: "odd" }, `look at ${odd.slice(0, 6).join(", ")}`)] : [];
  return chart("Firings by nozzle", note, firings.length, bars, [top, top / 2, 0].map(count), [0, firings.length >> 1, firings.length - 1].map(String));
}

export async function showTrends({ classes, channels }) {
  const asked = span;
  const trends = await ask("/api/trends", { span });
  if (asked !== span) return;
  const points = trends.cover.length;
  const format = trends.step < 3600 ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { day: "numeric", month: "short" };
  const times = [0, 0.5, 1].map((share) => new Date(1000 * (trends.start + share * points * trends.step)).toLocaleString("en-GB", format));
  const share = (value) => percent(value, 1).replace(".0%", "%");
  $("trend-totals").textContent = `${count(trends.objects)} objects, ${count(trends.rejects)} rejected`;
  renew($("charts"), trends, () => [
    curve("Objects a minute", trends.objects_a_minute, times, count),
    curve("Rejected", trends.reject_share, times, share),
    mix(trends.classes, classes, points, times),
    curve("Belt cover", trends.cover, times, share),
    ...(channels ? [nozzles(Array.from({ length: channels }, (_, at) => trends.firings[at] ?? 0))] : []),
    ...Object.entries(trends.values).map(([name, values]) => curve(`Mean ${name}`, values, times, figure, false)),
  ]);
  $("charts").dataset.span = span;
}

for (const button of document.querySelectorAll("button[data-span]")) {
  button.onclick = () => {
    span = button.dataset.span;
    for (const other of document.querySelectorAll("button[data-span]")) other.ariaPressed = other === button;
    dispatchEvent(new Event("line-changed"));
  };
}
