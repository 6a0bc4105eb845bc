// A batch's report.
import { $, ask, clock, count, duration, element, percent, tableRow } from "../shared.js";
import { figure } from "./values.js";

const id = new URLSearchParams(location.search).get("id");
const tile = ([title, value, note]) => element("div", { className: "tile" }, element("h2", {}, title), element("b", {}, value), element("small", {}, note));
const airText = (air) => Object.entries(air).flatMap(([fate, n]) => (n ? `${count(n)} ${fate}` : [])).join(", ");
const valueText = ({ mean, outside }) => [mean !== null && figure(mean), outside && `${count(outside)} not graded`].filter(Boolean).join("; ");

function show({ name, started, ended, objects, rejects, seconds, paused_seconds, lines, lines_lost, rehearsal, values, rows, events }) {
  const fired = rows.reduce((sum, row) => sum + row.air.fired, 0);
  document.title = $("name").textContent = `Batch ${name}`;
  $("csv").href = `/batch.csv?id=${Number(id)}`;
  $("rehearsal").hidden = !rehearsal.length;
  $("rehearsal").append(element("b", {}, "Rehearsal"), rehearsal.join(", "));
  $("figures").append(
    ...[
      ["Objects", count(objects), `from ${clock(started, true)}`],
      ["Rejected", count(rejects), objects ? percent(rejects / objects, 1) : ""],
      ["Got their air", count(fired), `${count(rejects - fired)} did not, or are unconfirmed`],
      ["Time", duration(seconds), `${ended ? `until ${clock(ended, true)}` : "still running"}${paused_seconds ? `; ${duration(paused_seconds)} paused` : ""}`],
      ["Lost lines", count(lines_lost), `of ${count(lines + lines_lost)}`],
    ].map(tile),
  );
  $("rows").append(
    tableRow("th", "Recipe", "Class", "Action", "Objects", "Share", "Air", ...values.map((value) => `Mean ${value}`)),
    ...rows.map((row) => tableRow("td", row.recipe ?? "-", row.label, row.action, count(row.objects), percent(row.objects / objects, 1), airText(row.air), ...values.map((value) => valueText(row.values[value])))),
  );
  $("events").append(...events.map((event) => tableRow("td", element("span", { className: "sentence" }, event.text), event.kind === "alarm" ? element("b", { className: "odd" }, "alarm") : event.name, clock(event.started))));
}

try {
  show(await ask("/api/batch", { id }));
} catch (error) {
  Object.assign($("problem"), { hidden: false, textContent: error.message });
}
