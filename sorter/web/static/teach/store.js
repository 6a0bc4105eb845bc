// What the page knows, and keeping it in step with the server. Views draw it in `show`.
import { complain } from "../commands.js";
import { $, ask, element, loadPalette } from "../shared.js";
import { Sheet } from "./sheet.js";

export const BELT = "background";
export const api = (path, ...rest) => ask(`/api/teach/${path}`, ...rest);
export const POST = { method: "POST" };
export const PUT = { method: "PUT" };

export const page = {
  view: "label",
  state: null, // the folder and the line
  sheet: null, // the open recording
  lesson: null, // the last training
  draft: null, // rules, least area and sensitivity
  review: null, // of the open recording, with that lesson and draft
  figures: null, // of all recordings
  values: { names: [], numbered: [] },
  picked: null, // a piece's id
  busy: false,
};

const views = [];
export const onShow = (view) => views.push(view);
export const show = () => page.state && views.forEach((view) => view());
export const roleOf = (name) => page.state.roles[name] ?? "teach";
export const withDraft = () => ({ ...POST, body: JSON.stringify(page.draft) });

// Unknown is magenta, so no class is pink or purple.
const palette = await loadPalette();
const colours = palette.slice(1, 255).filter(([red, green, blue]) => !(red > green + 12 && blue > green + 12));
const coloured = [];
export const UNKNOWN_COLOUR = palette[255];
export const CLUSTER_COLOURS = colours.slice(9, 22);

export function colourOf(name) {
  if (name === BELT) return [96, 125, 139];
  if (!coloured.includes(name.toLowerCase())) coloured.push(name.toLowerCase());
  return colours[coloured.indexOf(name.toLowerCase()) % colours.length];
}

export async function refresh() {
  page.state = await api("state");
  page.draft ??= page.state.draft;
  const inUse = Object.entries(page.state.marks).filter(([name]) => roleOf(name) !== "unused");
  page.classes = [BELT, ...inUse.flatMap(([, counts]) => Object.keys(counts))];
  page.classes.forEach(colourOf);
  show();
}

export async function open(name, { keepsClasses = true } = {}) {
  await saving;
  const [mask, values] = [await api("mask", { name }), await api("values", { name }), await refresh()];
  const image = element("img", { src: `/api/teach/picture?${new URLSearchParams({ name })}` });
  await image.decode();
  const sheet = new Sheet(name, image, mask);
  for (const known of [...page.classes, ...((keepsClasses && page.sheet?.classes) || [])]) sheet.labelFor(known);
  Object.assign(page, { sheet, values, review: null, picked: null });
  history.replaceState(null, "", `?${new URLSearchParams({ recording: name })}${location.hash}`);
  reconsider();
}

export let saving = Promise.resolve();
let unsaved = 0;
onbeforeunload = (event) => void (unsaved && event.preventDefault());

// Saves follow one another, so that an old mask never overwrites a newer one.
export function saveLabels() {
  const { sheet } = page;
  const body = new Blob([JSON.stringify(sheet.classes), "\n", sheet.labels]);
  unsaved++;
  $("saved").textContent = "Saving the labels";
  sheet.edits++;
  page.state.marks[sheet.name] = sheet.counts();
  saving = saving.then(async () => {
    try {
      sheet.revision = await api("mask", { name: sheet.name, revision: sheet.revision }, { ...PUT, body });
      [sheet.isUnsaved, $("saved").textContent] = [false, unsaved > 1 ? "Saving the labels" : "Labels saved"];
    } catch (error) {
      [sheet.isUnsaved, $("saved").textContent] = [true, "The labels are not saved"];
      complain(error);
    }
    unsaved--;
  });
  reconsider();
}

let isOutdated = false;

export function changeDraft(changes) {
  Object.assign(page.draft, changes);
  const body = JSON.stringify(page.draft);
  saving = saving.then(() => body === JSON.stringify(page.draft) && api("draft", {}, { ...PUT, body })).catch(complain);
  reconsider();
}

// One question at a time, and always one more after the last change.
export async function reconsider() {
  isOutdated = true;
  if (page.busy) return show();
  page.busy = true;
  show();
  while (isOutdated) {
    await saving;
    isOutdated = false;
    const { sheet, lesson } = page;
    const ask = (path, query) => api(path, { ...query, lesson: lesson.id }, withDraft()).catch((error) => void complain(error));
    const review = lesson && sheet && (await ask("pieces", { name: sheet.name }));
    if (sheet !== page.sheet || lesson !== page.lesson) continue;
    page.review = review && withImages(review, sheet);
    show();
    if (!isOutdated) page.figures = lesson && (await ask("figures"));
  }
  page.busy = false;
  show();
}

function withImages({ bytes, ...review }, { width, height }) {
  const numbers = new Int32Array(bytes.slice(width * height).buffer);
  const runs = [];
  for (let at = 0; at < numbers.length; at += 4) (runs[numbers[at]] ??= []).push(numbers.subarray(at + 1, at + 4));
  for (const piece of review.pieces) piece.runs = runs[piece.id];
  return { ...review, labels: bytes.subarray(0, width * height) };
}
