// The open recording's pieces, with what decides which there are: sensitivity and least area.
import { $, count, element, noveltyFigure, noveltyText, percent, stepper, swatch } from "../shared.js";
import { bringIntoView } from "./easel.js";
import { actionPill, outlineOf } from "./picture.js";
import { BELT, changeDraft, colourOf, onShow, page, saveLabels, show } from "./store.js";

const PAGE = 40, THUMB = 128, NEAREST = 3;
let shown = PAGE, listed = [];

export const figure = (value) => (value === null ? "too thin to measure" : String(+value.toPrecision(3)));
export const leastArea = () => page.draft.min_pixels ?? page.lesson.least_area;

const DOUBTS = {
  missed: ({ marked }) => `You marked ${marked} here, and no piece is found. Lower the least area, or mark more like it.`,
  astray: ({ marked, label, due }) => `${marked === label ? "The model does not see in it what you marked" : `You marked it ${marked}`}. By your marks, it would get “${due}”.`,
  against: ({ marked }) => `You marked it ${marked === "mixed" ? "as several classes" : marked}.`,
  unknown: () => "Unlike all that was taught.",
  mixed: ({ counts, area }) => `No class wins: ${Object.entries(counts).filter(([, n]) => n).map(([name, n]) => `${percent(n / area)} ${name}`).join(", ")}.`,
  outside: ({ outside }) => `Unlike the pieces that taught ${outside.join(" and ")}.`,
  unsure: ({ confidence }) => `Only ${percent(confidence)} sure.`,
};

export const pickAt = ([x, y]) => pick(page.review?.pieces.find(({ runs }) => runs?.some(([line, start, stop]) => line === y && start <= x && x < stop)));

function pick(piece) {
  page.picked = piece?.id ?? null;
  if (piece && page.view === "values") return document.querySelector(`[data-number="${piece.number}"] input`)?.focus();
  if (piece) {
    shown = Math.max(shown, page.review.pieces.indexOf(piece) + 1);
    history.replaceState(null, "", `#${(page.view = "pieces")}`);
  }
  show();
  document.querySelector(".piece.picked")?.scrollIntoView({ block: "nearest" });
}

function thumbnail(piece) {
  const [top, left, bottom, right] = piece.box;
  const scale = THUMB / (Math.max(bottom - top, right - left) * 1.2 + 8);
  const canvas = element("canvas", { width: THUMB, height: THUMB });
  const pen = Object.assign(canvas.getContext("2d"), { imageSmoothingEnabled: false, strokeStyle: "#fff", lineWidth: 2 / scale });
  pen.setTransform(scale, 0, 0, scale, (THUMB - scale * (left + right + 1)) / 2, (THUMB - scale * (top + bottom + 1)) / 2);
  pen.drawImage(page.sheet.image, 0, 0);
  pen.stroke(new Path2D(outlineOf(piece)));
  return canvas;
}

function correction(piece, name) {
  const onclick = () => {
    page.sheet.remember();
    page.sheet.fillRuns(piece.runs, page.sheet.labelFor(name));
    saveLabels();
  };
  return element("button", { onclick, ariaPressed: piece.marked === name }, swatch(colourOf(name)), name);
}

function card(piece) {
  const { id, label, action, rule, area, values, doubt, number, runs } = piece;
  const facts = [number && `No. ${number}`, `${count(area)} pixels`, noveltyText(piece), ...Object.entries(values ?? {}).map(([name, value]) => `${name} ${figure(value)}`)];
  const onclick = () => ((page.picked = id), show(), bringIntoView(piece.box));
  const text = element("div", {}, element("b", {}, label), " ", action ? actionPill(action, rule ? `${action}: ${rule}` : action) : "", element("small", {}, facts.filter(Boolean).join(" · ")));
  if (doubt) text.append(element("small", { className: "doubt" }, DOUBTS[doubt](piece)));
  const classes = [...page.sheet.classes.filter((name) => name !== BELT), BELT];
  const buttons = runs ? [element("div", { className: "row" }, element("span", { className: "quiet" }, "It is"), ...classes.map((name) => correction(piece, name)))] : [];
  const made = element("section", { className: `piece${runs && id === page.picked ? " picked" : ""}` }, element("button", { onclick, ariaLabel: "Find it in the picture" }, thumbnail(piece)), text, ...buttons);
  Object.assign(made.dataset, { id, box: piece.box });
  return made;
}

// The limit is the lowest that a rule has, or else the model's own.
function showNearest(pieces) {
  const limits = (page.draft.rules ?? []).map((rule) => rule.min_novelty).filter((limit) => limit > 0);
  const limit = limits.length ? Math.min(...limits) : 1;
  const measured = pieces.filter(({ novelty }) => typeof novelty === "number").sort((a, b) => a.novelty - b.novelty);
  const button = (piece) => {
    const onclick = () => (pick(piece), bringIntoView(piece.box));
    return element("button", { onclick, ariaLabel: `${piece.label}, ${noveltyText(piece)}` }, thumbnail(piece), noveltyFigure(piece.novelty));
  };
  const fill = (id, own) => $(id).replaceChildren(...(own.length ? own.map(button) : [element("span", { className: "quiet" }, "No piece")]));
  fill("under-limit", measured.filter(({ novelty }) => novelty < limit).slice(-NEAREST));
  fill("over-limit", measured.filter(({ novelty }) => novelty >= limit).slice(0, NEAREST));
  [$("nearest").hidden, $("limit").textContent] = [!measured.length, limit];
}

$("sensitivity").oninput = () => changeDraft({ sensitivity: +(2 ** $("sensitivity").value).toPrecision(2) });

const [area, ...areaControls] = stepper("Least area", null, () => 10 ** Math.max(0, Math.floor(Math.log10(leastArea() || 1) - 0.3)), () => {
  if (area.value !== "") changeDraft({ min_pixels: Math.max(0, Math.round(area.value)) });
});
const suggestion = element("button", { onclick: () => changeDraft({ min_pixels: null }) });
$("area-row").append(element("span", { className: "grow" }, "Least area"), suggestion, ...areaControls);

onShow(() => {
  const { lesson, review, draft, view, picked, sheet } = page;
  const pieces = review?.pieces ?? [];
  const doubted = pieces.filter((piece) => piece.doubt).length;
  Object.assign($("doubted"), { textContent: doubted, hidden: !doubted });
  if (lesson) {
    [$("sensitivity-row").hidden, $("area-row").hidden] = [!lesson.has_unknown, !lesson.finds_pieces];
    [$("sensitivity").value, $("sensitivity-is").value] = [Math.log2(draft.sensitivity), draft.sensitivity];
    if (document.activeElement !== area) area.value = leastArea();
    Object.assign(suggestion, { textContent: `Suggested: ${count(lesson.least_area)}`, ariaPressed: leastArea() === lesson.least_area });
    $("area-note").textContent = !review || !lesson.finds_pieces ? "" : `What has fewer pixels gets no air, be it a crumb or a foreign body. Passed over here: ${count(review.passed_over)}.`;
  }
  const now = [review, picked, shown, sheet?.classes.length];
  if ((view !== "pieces" && review) || now.every((part, at) => part === listed[at])) return;
  listed = now;
  showNearest(pieces);
  const more = element("button", { onclick: () => ((shown += PAGE), show()) }, `Show more of the other ${count(pieces.length - shown)}`);
  $("piece-list").replaceChildren(...pieces.slice(0, shown).map(card), ...(pieces.length > shown ? [more] : []));
});
