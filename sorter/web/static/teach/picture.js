// The recording, with marks, the model's classes and the pieces' outlines over it, and its legend.
import { $, count, element, percent, renew, swatch } from "../shared.js";
import { fit, hand, reset } from "./easel.js";
import { CLUSTER_COLOURS, UNKNOWN_COLOUR, colourOf, onShow, page, show } from "./store.js";

const wanted = new Map(); // by view, whether to show the model
let drawn = [];

const showsModel = () => !!page.review && (wanted.get(page.view) ?? page.view !== "label");

export const actionPill = (action, ...text) => withAction(element("span", { className: "action" }, ...text), action);

function withAction(node, action) {
  node.dataset.action = action ?? "";
  return node;
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// Down the left ends of its runs, and up their right ends.
export function outlineOf({ runs, box: [top, left, bottom, right] }) {
  if (!runs) return `M${left} ${top}H${right + 1}V${bottom + 1}H${left}Z`;
  const ends = new Map();
  for (const [line, start, stop] of runs) {
    const [first, last] = ends.get(line) ?? [start, stop];
    ends.set(line, [Math.min(first, start), Math.max(last, stop)]);
  }
  const rows = [...ends].sort(([a], [b]) => a - b);
  const down = rows.map(([line, [start]]) => `${start} ${line}V${line + 1}`);
  const up = rows.reverse().map(([line, [, stop]]) => `${stop} ${line + 1}V${line}`);
  return `M${[...down, ...up].join("L")}Z`;
}

export function draw(top, bottom) {
  const { sheet, review, lesson, view } = page;
  const layers = [];
  if (showsModel()) layers.push([review.labels, Object.assign([null, ...lesson.classes.map(colourOf)], { 255: UNKNOWN_COLOUR }), view === "label" ? 0.4 : 0.7]);
  else if (view === "label" && page.tool === "cluster" && sheet.clusters) layers.push([sheet.clusters, [null, ...CLUSTER_COLOURS], 0.45]);
  if (view === "label" || !review) layers.push([sheet.labels, [null, ...sheet.classes.map(colourOf)], 0.8]);
  sheet.draw($("sheet"), layers, showsModel(), top, bottom);
}

function drawOutlines() {
  const { sheet, review, view, picked, values } = page;
  const pieces = review && (showsModel() || view !== "label") ? review.pieces : [];
  const path = (piece) => withAction(shape("path", { d: outlineOf(piece), class: !piece.runs ? "missed" : piece.id === picked ? "picked" : "" }), piece.action);
  const numbers = view === "values" ? values.numbered.map(({ number, line, pixel }) => shape("text", { x: pixel, y: line }, number)) : [];
  $("outlines").setAttribute("viewBox", `0 0 ${sheet.width} ${sheet.height}`);
  $("outlines").replaceChildren(...pieces.map(path), ...numbers);
}

function showLegend() {
  const { review, lesson } = page;
  renew($("legend"), review && [lesson.classes, review.unknown_share], () => {
    if (!review) return [];
    const unknown = element("span", { id: "unknown" }, element("span", { className: "swatch unknown" }), `unknown: ${percent(review.unknown_share, 1)} of the goods`);
    return [...lesson.classes.map((name) => element("span", {}, swatch(colourOf(name)), name)), unknown];
  });
  const found = review?.pieces.filter((piece) => piece.runs) ?? [];
  const byAction = new Map(Object.entries(review?.pixel_actions ?? {}));
  for (const { action } of found) if (action) byAction.set(action, (byAction.get(action) ?? 0) + 1);
  const total = [...byAction.values()].reduce((a, b) => a + b, 0);
  const pills = [...byAction].sort().map(([action, n]) => actionPill(action, `${review.pixel_actions ? percent(n / total, 1) : count(n)} ${action}`));
  const subject = !review ? [] : review.blind ? ["No pieces are found."] : [review.pixel_actions ? "Pixels of goods here:" : `Pieces here: ${count(found.length)}`];
  $("tally").replaceChildren(...subject, ...(review?.blind ? [] : pills));
}

hand.zoomed = (scale) => ($("outlines").style.fontSize = `${14 / scale}px`);
$("overlay").onclick = () => (wanted.set(page.view, !showsModel()), show());

onShow(() => {
  const { sheet, review, state } = page;
  Object.assign($("empty"), { hidden: state.recordings.length > 0, textContent: `This folder has no recording yet.${state.line ? " Capture one from the line." : ""}` });
  Object.assign($("overlay"), { disabled: !review, ariaPressed: showsModel() });
  $("frame").hidden = !sheet;
  showLegend();
  const now = [sheet, sheet?.edits, sheet?.clusters, review, page.view, page.tool, page.picked, page.values, showsModel()];
  if (!sheet || now.every((part, at) => part === drawn[at])) return;
  if (sheet.name !== drawn[0]?.name) reset();
  drawn = now;
  draw();
  drawOutlines();
  fit();
});
