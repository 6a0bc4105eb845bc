// References, valves, the recording, and the list of changes.
import { $, ask, clock, duration, element, renew, tableRow } from "../shared.js";
import { commanding } from "../commands.js";

function changeRow({ number, utc, origin, text, can_undo }) {
  const when = element("small", { className: "quiet" }, `${clock(Date.parse(utc) / 1000)} · ${origin}`);
  const undo = can_undo ? element("button", { onclick: commanding({ do: "undo", number }) }, "Undo") : "";
  return tableRow("td", element("span", { className: "sentence" }, text, when), undo);
}

export async function showService({ channels, reference_age_s: age, recorder }) {
  const { takes_references: possible, has_shutter, can_keep, changes } = await ask("/api/overview");
  $("dark").disabled = $("white").disabled = !possible;
  $("reference-age").textContent = age === null ? "" : `${duration(age)} old`;
  $("reference-help").textContent = possible
    ? `Stop the feed and pause. ${has_shutter ? "Take dark" : "Cover the lens, take dark and uncover it"}. Then lay the white panel across the belt, and take white.`
    : "A recording or a simulated belt has its own references.";
  $("keeping").hidden = !can_keep;
  $("recent").textContent = `Saves the last ${duration(recorder?.recent_seconds ?? 0)} of the belt.`;
  $("valve-tests").hidden = !channels;
  renew($("valve-buttons"), channels, () =>
    Array.from({ length: channels }, (_, channel) => element("button", { ariaLabel: `Test valve ${channel}`, onclick: commanding({ do: "valve", channel }) }, channel)),
  );
  renew($("change-list"), changes, () => (changes.length ? changes.map(changeRow) : [tableRow("td", "Nothing has been changed.")]));
}

for (const kind of ["dark", "white"]) $(kind).onclick = commanding({ do: "reference", kind });
$("keep").onclick = commanding({ do: "keep" });
