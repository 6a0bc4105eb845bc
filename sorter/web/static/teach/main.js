// The teaching page: its header, and which step is shown.
import { attempt, complain } from "../commands.js";
import { $, pause, renew } from "../shared.js";
import "./labels.js";
import "./rules.js";
import { askLine } from "./saving.js";
import { POST, api, onShow, open, page, refresh, roleOf, show } from "./store.js";
import { followTraining } from "./training.js";
import "./values.js";

const views = [...document.querySelectorAll("[data-view]")];

function changeView() {
  page.view = views.find((view) => `#${view.dataset.view}` === location.hash)?.dataset.view ?? "label";
  $("side").scrollTop = 0;
  show();
  if (page.state && page.view === "save") askLine().catch(complain);
}

$("recording").onchange = () => open($("recording").value).catch(complain).finally(() => ($("recording").value = page.sheet?.name));

$("capture").onclick = attempt(async () => {
  [$("capture").disabled, $("capturing").hidden, $("capturing").value] = [true, false, 0];
  const captured = api("capture", { lines: $("lines").value }, POST);
  try {
    while (!(await Promise.race([captured, pause(150)]))) $("capturing").value = await api("capture");
    await open(await captured);
  } finally {
    [$("capture").disabled, $("capturing").hidden] = [false, true];
  }
});

onShow(() => {
  const { state, sheet } = page;
  for (const view of views) view.hidden = view.dataset.view !== page.view;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === `#${page.view}` ? "page" : null;
  for (const id of ["live", "lines", "capture"]) $(id).hidden = !state.line;
  const option = (name) => new Option(name + { teach: "", test: " (test)", unused: " (left out)" }[roleOf(name)], name, false, name === sheet?.name);
  renew($("recording"), [state.recordings, state.roles, sheet?.name], () => state.recordings.map(option));
  $("recording").hidden = !state.recordings.length;
  document.body.ariaBusy = page.busy;
  document.body.classList.toggle("has-model", !!page.lesson);
});

addEventListener("hashchange", changeView);
changeView();
try {
  await refresh();
  const [{ recordings }, wanted] = [page.state, new URLSearchParams(location.search).get("recording")];
  if (recordings.length) await open(recordings.includes(wanted) ? wanted : recordings[0]).catch(complain);
  await askLine();
  await followTraining();
} catch (error) {
  complain(error);
}
