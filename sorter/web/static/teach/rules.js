// The rules as a form, and what would land in each bin.
import { attempt } from "../commands.js";
import { $, ask, count, element, renew, tidy } from "../shared.js";
import { actionPill } from "./picture.js";
import { changeDraft, onShow, page } from "./store.js";
import { FIELDS, by, grid, namesIn, total } from "./tables.js";
import { astrayNote, caution } from "./training.js";

const SIZES = { area_pixels: "area, pixels,", length_mm: "length, mm,", width_mm: "width, mm,", length: "length, pixels,", width: "width, pixels,", elongation: "length over width" };
// Keys that make sense only together share a row.
const TOGETHER = [["contains", "min_share", "min_pixels"], ["grade", "min_grade", "max_grade"], ["value", "min_value", "max_value"]];
let layout = 0, shownDraft;

const changed = () => changeDraft({});
const rebuilt = () => (layout++, changed());
const materials = () => [...page.lesson.classes, "unknown"];

// What can be added: its text, and the keys that it starts with.
function conditions() {
  const { lesson, state } = page;
  const all = [["Its label is…", { label: [] }]];
  if (state.by_pixels || !lesson.finds_pieces) return all;
  const [value] = Object.keys(lesson.values);
  all.push(["It contains…", { contains: lesson.classes.at(-1), min_share: 0.1 }]);
  if (value) all.push(["A value lies within…", { value, min_value: null, max_value: null }], ["It is unlike those measured", { outside: true }]);
  if (lesson.has_novelty) all.push(["Its novelty is at least…", { min_novelty: 1 }]);
  all.push(["The model is unsure", { max_confidence: 0.8 }]);
  for (const [key, text] of Object.entries(SIZES)) {
    if (/_mm/.test(key) ? !state.has_belt : state.has_belt && /^(length|width)$/.test(key)) continue;
    all.push([`Its ${text} is at least…`, { [`min_${key}`]: "" }], [`Its ${text} is at most…`, { [`max_${key}`]: "" }]);
  }
  return all;
}

// An empty field stays in the rule as text, and so is refused. Only a value may lack one bound.
function numberField(rule, key, label, factor = 1) {
  const oninput = ({ target: { value } }) => ((rule[key] = value !== "" ? tidy(value / factor) : key.endsWith("_value") ? null : ""), changed());
  return element("input", { type: "number", step: "any", ariaLabel: label, value: typeof rule[key] === "number" ? tidy(rule[key] * factor) : "", oninput });
}

function choice(rule, key, label, names) {
  const options = [...new Set([...names, rule[key]])].map((name) => new Option(name, name, false, name === rule[key]));
  return element("select", { ariaLabel: label, onchange: ({ target }) => ((rule[key] = target.value), changed()) }, ...options);
}

function toggles(rule, key, names) {
  const own = [rule[key]].flat();
  const toggle = (name) => () => ((rule[key] = own.includes(name) ? own.filter((other) => other !== name) : [...own, name]), rebuilt());
  return [...new Set([...names, ...own])].map((name) => element("button", { ariaPressed: own.includes(name), onclick: toggle(name) }, name));
}

function terms(rule, key) {
  const text = `${SIZES[key.slice(4)] ?? key.slice(4).replace("_", ", ")} ${key.startsWith("min") ? "at least" : "at most"}`;
  switch (key) {
    case "label": return ["is", ...toggles(rule, key, [...materials(), "mixed"])];
    case "contains": return ["contains", choice(rule, key, "Contains", materials())];
    case "min_share": return ["from", numberField(rule, key, "Least share", 100), "%"];
    case "grade": return ["by grade of", ...toggles(rule, key, page.lesson.classes)];
    case "value": return [choice(rule, key, "Value", Object.keys(page.lesson.values))];
    case "min_value": return ["from", numberField(rule, key, "From")];
    case "max_value": return ["under", numberField(rule, key, "Under")];
    case "outside": return [rule.outside ? "is unlike those measured" : "is like those measured"];
    case "max_confidence": return ["is less sure than", numberField(rule, key, "Less sure than", 100), "%"];
    default: return [text, numberField(rule, key, text)];
  }
}

const button = (text, ariaLabel, action, disabled = false) => element("button", { ariaLabel, disabled, onclick: () => (action(), rebuilt()) }, text);

function ruleCard(rule, index, rules) {
  const keys = Object.keys(rule).filter((key) => key !== "name" && key !== "action");
  const groups = [...new Set(keys.map((key) => TOGETHER.find((group) => group.includes(key)) ?? key))].map((group) => [group].flat().filter((key) => key in rule));
  const row = (group) => element("div", { className: "row" }, element("div", { className: "row terms grow" }, ...group.flatMap((key) => terms(rule, key))), button("✕", "Remove the condition", () => group.forEach((key) => delete rule[key])));
  const free = conditions().filter(([, start]) => !(Object.keys(start)[0] in rule));
  const adding = element("select", { className: "grow", ariaLabel: "Add a condition", onchange: ({ target }) => (Object.assign(rule, free[target.selectedIndex - 1][1]), rebuilt()) }, new Option(keys.length ? "and…" : "Every piece. Add a condition…"), ...free.map(([text]) => new Option(text)));
  const name = element("input", { className: "grow", placeholder: `rule ${index + 1}`, ariaLabel: "The rule's name", value: rule.name ?? "", oninput: ({ target }) => ((rule.name = target.value.trim() || undefined), changed()) });
  const typed = element("input", { size: 8, ariaLabel: "Action", value: rule.action, onchange: ({ target }) => ((target.value = rule.action = target.value.trim() || "reject"), changed()) });
  return element(
    "section",
    { className: "rule" },
    element("div", { className: "row" }, name, element("small", { className: "quiet hits" }), button("↑", "Move it up", () => rules.splice(index - 1, 0, ...rules.splice(index, 1)), !index), button("✕", "Remove the rule", () => rules.splice(index, 1))),
    ...groups.map(row),
    element("div", { className: "row" }, adding, "→", page.state.actions ? choice(rule, "action", "Action", page.state.actions) : typed),
  );
}

// A row is what the user has marked or, where there are no marks, what the model says.
function outcome({ kind, unit, cells, astray }) {
  const judged = cells.filter((cell) => cell[FIELDS.action]);
  const [marked, unmarked] = [judged.filter(([truth]) => truth), judged.filter(([truth]) => !truth)];
  const rows = [...by(FIELDS.marked, namesIn(marked, FIELDS.marked)), ...namesIn(unmarked, FIELDS.label).map((name) => [`${name}, says the model`, ([truth, label]) => !truth && label === name])];
  const actions = [...new Set(["accept", ...page.draft.rules.map((rule) => rule.action)])];
  const columns = by(FIELDS.action, actions).map(([action, has]) => [actionPill(action, action), has]);
  return element("section", { id: `${kind}-outcome` }, grid(`${unit === "pieces" ? "Pieces" : "Marked pixels"} ${kind === "test" ? "of the test" : "of the lesson"}`, judged, rows, columns), ...astrayNote(astray));
}

$("add-rule").onclick = () => (page.draft.rules.push({ action: "reject" }), rebuilt(), $("add-rule").scrollIntoView());
$("copy-rules").onclick = attempt(async () => {
  const { rules } = await ask("/api/overview");
  if (!confirm("Replace these rules with those that the line is using?")) return;
  page.draft.rules = rules.map(({ rule }) => rule);
  rebuilt();
});

onShow(() => {
  const { lesson, draft, review, figures, state } = page;
  const rules = (lesson && draft?.rules) || [];
  if (shownDraft !== draft) [shownDraft, layout] = [draft, layout + 1];
  $("copy-rules").hidden = !state.line;
  renew($("rule-list"), [lesson?.id, layout, rules.length], () => rules.map(ruleCard));
  const group = review && !review.fault && !review.blind && figures?.groups[0];
  renew($("outcome"), [review?.fault, review?.doubts, group, rules.map((rule) => rule.action)], () => [...(review?.fault ? [caution(review.fault, "bad")] : group ? [outcome(group)] : []), ...(review?.doubts ?? []).map((text) => caution(text))]);
  document.querySelectorAll(".hits").forEach((hits, index) => {
    const own = group && group.cells.filter((cell) => cell[FIELDS.rule] === (rules[index].name ?? `rule ${index + 1}`));
    hits.textContent = group?.unit === "pieces" ? `takes ${count(total(own))}` : "";
  });
});
