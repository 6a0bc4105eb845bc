// The operator's panel: its header, and which view is shown.
import { $, ask, element, pause, renew } from "../shared.js";
import { showAdjustments } from "./adjust.js";
import { attempt, command, commanding } from "../commands.js";
import { showAlarms, showBatches } from "./history.js";
import { followLine, isHeld, showNoFigures } from "./live.js";
import { showService } from "./service.js";
import { showTrends } from "./trends.js";

const VIEWS = { live: () => {}, rules: showAdjustments, trends: showTrends, batches: showBatches, "alarm-history": () => {}, service: showService };
const STAND_INS = { replay: "a recording", simulator: "a simulated belt" };
let view, status, ended, due = 0;

function showState(text, tone, alarms) {
  Object.assign($("state"), { textContent: text, className: `pill ${tone}` });
  renew($("alarms"), alarms, () => alarms.map((alarm) => element("div", { className: "alarm" }, alarm)));
}

function showStale(text, alarm) {
  document.body.classList.toggle("stale", !!alarm);
  showState(text, alarm ? "bad" : "", alarm ? [alarm] : []);
  showNoFigures();
  $("pause").disabled = $("recipe").disabled = true;
}

function showHeader() {
  const { name, recipe, batch, paused, ready, rehearsal, actuator } = status;
  const [alarms, blocked] = [Object.values(status.alarms), actuator?.run_permit === false];
  document.title = $("name").textContent = name;
  if (paused) showState("Paused: no air", "", alarms);
  else if (!ready) showState("Not ready", "bad", alarms);
  else showState(isHeld() ? "Sorting; picture held" : blocked ? "No run permit" : "Sorting", alarms.length || blocked || isHeld() ? "" : "good", alarms);
  const parts = rehearsal.map((part) => STAND_INS[part] ?? part).join(", ");
  $("rehearsal").hidden = !parts;
  renew($("rehearsal"), parts, () => [element("b", {}, "Rehearsal"), parts]);
  $("batch-now").hidden = $("end-batch").disabled = batch === null;
  renew($("batch-now"), batch, () => [element("small", {}, "Batch "), batch]);
  Object.assign($("recipe"), { hidden: recipe === null, disabled: false });
  renew($("recipe"), recipe, () => [element("small", {}, "Recipe "), recipe]);
  Object.assign($("pause"), { disabled: false, className: paused ? "primary" : "" });
  renew($("pause"), paused, () => [paused ? "Resume" : "Pause"]);
  document.body.classList.remove("stale");
}

function showView() {
  view = Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "live";
  for (const main of document.querySelectorAll("main")) main.hidden = main.dataset.view !== view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${view}` ? "page" : null;
  due = 0;
}

$("pause").onclick = attempt(() => command({ do: "pause", paused: !status.paused }));
$("recipe").onclick = attempt(async () => {
  const { recipe, recipes } = await ask("/api/overview");
  const button = (name) => element("button", { ariaPressed: name === recipe, onclick: commanding({ do: "recipe", name }) }, name);
  $("recipes").replaceChildren(...recipes.map(button));
  $("recipe-choice").showModal();
});
$("recipe-choice").onclick = () => $("recipe-choice").close();
addEventListener("line-changed", () => (due = 0));
addEventListener("hashchange", showView);
showView();

// The slower views have a loop of their own, so that the header is never held up.
(async () => {
  for (; ; await pause(50)) {
    if (!status || performance.now() < due) continue;
    due = performance.now() + 2000;
    await Promise.allSettled([showAlarms(), VIEWS[view](status)]);
  }
})();

for (;;) {
  try {
    status = await followLine();
    ended = status ? { finished: "Finished", stopped: "Stopped" }[status.state] : ended;
    if (ended) showStale(ended);
    else if (status) showHeader();
    else showStale("No data", "The sorter is not answering. What is shown is old.");
    await pause(80);
  } catch {
    status = null;
    if (ended) showStale(ended);
    else showStale("Disconnected", "There is no connection to the sorter. What is shown is old. Trying again.");
    await pause(1000);
  }
}
