// Which recordings teach, the training, its warnings, and its scores.
import { attempt, complain } from "../commands.js";
import { $, count, element, pause, percent, renew } from "../shared.js";
import { actionPill } from "./picture.js";
import { BELT, POST, PUT, api, changeDraft, onShow, page, reconsider, refresh, roleOf, saving, show } from "./store.js";
import { FIELDS, by, grid, namesIn, total } from "./tables.js";

const ROLES = { teach: "Teach", test: "Test", unused: "Leave out" };
let work = { running: false, warnings: [] };

function proposedRules(lesson) {
  const condition = lesson.has_novelty && !page.state.by_pixels ? { min_novelty: 1 } : { label: ["unknown"] };
  return [{ name: "foreign body", ...condition, action: "reject" }];
}

export async function followTraining() {
  try {
    while ((work = await api("lesson")).running) {
      show();
      await pause(250);
    }
  } finally {
    work.running = false;
  }
  const isAsProposed = page.lesson && JSON.stringify(page.draft.rules) === JSON.stringify(proposedRules(page.lesson));
  Object.assign(page, { lesson: work.lesson, review: null, figures: null, picked: null });
  if (!page.lesson) return reconsider();
  $("goods").value = page.lesson.goods;
  if (page.draft.rules && !isAsProposed) reconsider();
  else changeDraft({ rules: proposedRules(page.lesson) });
}

$("train").onclick = $("again").onclick = attempt(async () => {
  location.hash = "train";
  await saving;
  if (page.sheet?.isUnsaved) throw new Error("The labels are not saved; reload the page.");
  await api("train", { classifier: $("classifier").value, goods: $("goods").value }, POST);
  await followTraining();
});

function roleRow(name) {
  const onchange = ({ target }) => api("role", { name, role: target.value }, PUT).catch(complain).then(refresh).then(reconsider);
  const options = Object.entries(ROLES).map(([role, text]) => new Option(text, role, false, role === roleOf(name)));
  const [classes, went] = [Object.keys(page.state.marks[name] ?? {}), page.lesson && Object.hasOwn(page.lesson.taught, name)];
  const about = `${went ? "In the model. " : ""}${classes.length ? `Marked: ${classes.join(", ")}` : "No marks"}`;
  return element("div", { className: "row entry" }, element("span", { className: "grow" }, name, element("small", {}, about)), element("select", { ariaLabel: `Use of ${name}`, onchange }, ...options));
}

const note = (text) => element("p", { className: "quiet" }, text);
export const caution = (text, tone = "") => element("p", { className: `caution sentence ${tone}` }, /[.?]$/.test(text) ? text : `${text}.`);
export const astrayNote = (astray) => (astray ? [caution(`${count(astray)} ${astray > 1 ? "pieces land" : "piece lands"} in another bin than your marks call for; see Pieces`, "bad")] : []);
const listed = (names) => (names.length > 3 ? `${names.length} recordings` : names.join(", "));

function scoreCard({ kind, recordings, unit, cells, astray, values, faults }) {
  const { lesson } = page;
  const marked = cells.filter(([truth]) => truth && (unit === "pieces" || truth !== BELT));
  const [right, all] = [total(marked.filter(([truth, label]) => truth === label)), total(marked)];
  const unmarked = total(cells.filter(([truth]) => !truth));
  const heldOut = lesson.held_out[unit];
  const parts = [
    element("h2", {}, kind === "test" ? "Test: never trained on" : "What it was taught on"),
    element("p", { className: "score" }, all ? `${count(right)} of ${count(all)} marked ${unit} get the right label` : `No ${unit} are marked`),
    note(`${unit === "pieces" ? "Pieces as the line finds them" : "Pixels of goods"}, against your marks in ${listed(recordings)}.${unmarked ? ` Not scored, as they have no marks: ${count(unmarked)}.` : ""}`),
    ...astrayNote(astray),
    ...faults.map((fault) => caution(fault, "bad")),
  ];
  const actions = namesIn(cells, FIELDS.action).filter(Boolean);
  const pill = (action) => [" ", actionPill(action, `${count(total(cells.filter((cell) => cell[FIELDS.action] === action)))} ${action}`)];
  if (unit === "pieces" && actions.length) parts.push(element("p", {}, "Of all pieces, by your rules:", ...actions.flatMap(pill)));
  if (kind === "taught") {
    const hasTest = page.figures.groups.length > 1;
    if (heldOut !== null && lesson.classes.length > 1) parts.push(note(`With some held out of training in turn, ${percent(heldOut)} of ${unit === "pieces" ? "the patches that you marked" : "your marked pixels, belt included,"} were right.`));
    if (!hasTest) parts.push(note("New goods may do worse. To learn how much, mark another recording and make it a test."));
  }
  if (all) {
    const [rows, columns] = [FIELDS.marked, FIELDS.label].map((field) => by(field, namesIn(marked, field)));
    parts.push(grid("Marked ↓ found →", marked, rows, columns, (truth, label) => (truth === label ? "right" : "wrong")));
  }
  for (const [name, { rmse, count: pieces }] of Object.entries(kind === "test" ? values : lesson.values)) {
    parts.push(element("p", {}, `${name} is off by ${+rmse.toPrecision(2)} (root mean square) over ${count(pieces)} pieces${kind === "test" ? "" : ", each held out of training in turn"}.`));
  }
  return element("section", { id: `${kind}-score` }, ...parts);
}

function scores() {
  const { lesson, figures, review } = page;
  if (!lesson || !figures || work.running) return [];
  if (review?.blind) return [element("section", {}, "There is no score: this model cannot sort pieces.")];
  const splitting = lesson.piece_pixels ? ` It splits clumps into pieces of about ${count(lesson.piece_pixels)} pixels.` : "";
  return [...figures.groups.map(scoreCard), note(`Method: ${lesson.method}.${splitting}`), ...(lesson.alternatives ?? []).map(note)];
}

onShow(() => {
  const { state, lesson, figures } = page;
  renew($("classifier"), state.classifiers, () => state.classifiers.map((name) => new Option(name, name)));
  [$("train").disabled, $("working").hidden, $("task").textContent] = [work.running, !work.running, work.task];
  if (work.share) $("progress").value = work.share;
  else $("progress").removeAttribute("value");
  const warnings = lesson && !work.running ? lesson.warnings : work.warnings;
  renew($("warnings"), [work.error, warnings], () => [...(work.error ? [caution(work.error, "bad")] : []), ...warnings.map((text) => caution(text))]);
  Object.assign($("warned"), { textContent: warnings.length + !!work.error, hidden: !warnings.length && !work.error });
  renew($("scores"), [lesson?.id, figures, work.running, page.review?.blind], scores);
  renew($("roles"), [state.recordings, state.roles, Object.entries(state.marks).map(([name, counts]) => [name, Object.keys(counts)]), lesson?.id], () => state.recordings.map(roleRow));
  $("stale").hidden = !figures?.stale || work.running;
});
