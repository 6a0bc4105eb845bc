// Saving a recipe or a model, and putting it on the line.
import { attempt, command, tell } from "../commands.js";
import { $, ask, count, element, renew } from "../shared.js";
import { leastArea } from "./pieces.js";
import { POST, api, onShow, page, refresh, withDraft } from "./store.js";

let overview = { recipes: [], saved: [] };

export async function askLine() {
  if (page.state.line) overview = await ask("/api/overview");
  await refresh();
}
addEventListener("line-changed", attempt(askLine));

$("save-recipe").onsubmit = attempt(async () => {
  const name = $("recipe-name").value.trim();
  await askLine();
  const effect = name === overview.recipe ? " The line is using it, and will change at once." : "";
  if (overview.saved.includes(name) && !confirm(`Replace the recipe ${name}?${effect}`)) return;
  await command(page.draft, "/api/teach/recipe", { name, lesson: page.lesson.id });
});

$("save-model").onsubmit = attempt(async () => {
  const name = await api("save", { name: $("model-name").value, lesson: page.lesson.id }, withDraft());
  await refresh();
  $("model").value = name;
  tell(`Saved ${name}`, "good");
});

const switchModel = (query) =>
  attempt(async () => {
    tell("Preparing the model. The first of its kind can take a minute.", "");
    await api("use", query(), POST).finally(refresh);
    tell(`The line uses ${page.state.line.file}.`, "good");
  });
$("use").onclick = switchModel(() => ({ name: $("model").value }));
$("back").onclick = switchModel(() => ({}));

function recipeRow(name) {
  const isUsed = name === overview.recipe;
  const remove = element("button", { ariaLabel: `Remove ${name}`, onclick: attempt(() => confirm(`Remove the recipe ${name}?`) && command({ do: "remove", name })) }, "✕");
  const use = element("button", { ariaLabel: isUsed ? null : `Switch to ${name}`, disabled: isUsed, onclick: attempt(() => command({ do: "recipe", name })) }, isUsed ? "In use" : "Switch to it");
  return element("div", { className: "row entry" }, element("span", { className: "grow" }, name), overview.saved.includes(name) && !isUsed ? remove : "", use);
}

function contents() {
  const { lesson, review, draft, state } = page;
  if (!lesson || !review) return "Train first.";
  if (review.blind) return "This model finds no pieces, so it cannot be saved. Mark some background, and train again.";
  if (review.fault) return `Mend the rules first: ${review.fault}.`;
  const parts = [`the model of ${[...lesson.classes, ...Object.keys(lesson.values)].join(", ")}`, `${draft.rules.length} rule${draft.rules.length === 1 ? "" : "s"}`, `a least area of ${count(leastArea())} pixels`];
  return `It holds ${parts.join("; ")}. ${state.line ? "The line keeps it through a restart." : "It is written into this folder, as a model and a table for line.toml."}`;
}

onShow(() => {
  const { state, review, busy } = page;
  $("model-button").disabled = !review || review.blind || busy;
  $("recipe-button").disabled = $("model-button").disabled || !!review.fault;
  $("contents").textContent = contents();
  [$("line").hidden, $("swap").hidden] = [!overview.recipes.length, !state.line];
  renew($("recipe-list"), [overview.recipe, overview.recipes], () => overview.recipes.map(recipeRow));
  renew($("model"), state.models, () => state.models.map((name) => new Option(name, name)));
  $("use").disabled = !state.models.length;
  $("in-use").textContent = state.line ? `The line uses ${state.line.file}.` : "";
});
