// The lists of alarms and batches.
import { $, ask, clock, element, renew, tableRow } from "../shared.js";
import { attempt, command, commanding } from "../commands.js";

const acknowledge = (first, last) =>
  attempt(async () => {
    await ask("/api/acknowledge", { first, last }, { method: "POST" });
    dispatchEvent(new Event("line-changed"));
  });

export async function showAlarms() {
  const { unseen, alarms } = await ask("/api/alarms");
  Object.assign($("unseen"), { hidden: !unseen, textContent: unseen });
  Object.assign($("acknowledge"), { disabled: !unseen, onclick: acknowledge(0, alarms[0]?.id) });
  const row = ({ id, text, started, ended, acknowledged, acknowledged_by: title }) => {
    const seen = acknowledged ? element("span", { title }, clock(acknowledged)) : element("button", { onclick: acknowledge(id, id) }, "Acknowledge");
    return tableRow("td", element("span", { className: "sentence" }, text), clock(started), ended ? clock(ended) : element("b", { className: "odd" }, "still up"), seen);
  };
  renew($("alarm-list"), alarms, () => (alarms.length ? [tableRow("th", "Alarm", "Came", "Went", "Acknowledged"), ...alarms.map(row)] : [tableRow("td", "There has been no alarm.")]));
}

// With gloves on, the time will do for a name.
const timeName = () => new Date().toLocaleString("sv");

export async function showBatches() {
  const batches = await ask("/api/batches");
  $("batch-name").placeholder = `A name, or ${timeName().slice(0, -3)}`;
  const row = ({ id, name, started, ended }) => {
    const links = [["/batch", "Report"], ["/batch.csv", "CSV"]].map(([path, text]) => element("a", { href: `${path}?id=${id}`, className: "button" }, text));
    return tableRow("td", name, clock(started), ended ? clock(ended) : element("b", {}, "running"), element("span", {}, ...links));
  };
  renew($("batch-list"), batches, () => (batches.length ? [tableRow("th", "Batch", "Started", "Ended", ""), ...batches.map(row)] : [tableRow("td", "There has been no batch.")]));
}

$("new-batch").onsubmit = attempt(async () => {
  await command({ do: "batch", name: $("batch-name").value.trim() || timeName().slice(0, -3) });
  $("batch-name").value = "";
});
$("end-batch").onclick = commanding({ do: "batch", name: null });
