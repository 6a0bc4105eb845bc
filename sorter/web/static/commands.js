// Sending commands, and saying what came of them.
import { $, ask } from "./shared.js";

let fading;

// A refusal stays until it is tapped, or until the next command.
export function tell(text, tone) {
  clearTimeout(fading);
  Object.assign($("notice"), { hidden: false, textContent: text, className: tone });
  if (tone === "good") fading = setTimeout(() => ($("notice").hidden = true), 4000);
}
$("notice").onclick = () => ($("notice").hidden = true);

export const complain = (error) => tell(error instanceof TypeError ? "There is no connection to the sorter." : error.message, "bad");

// Wraps what the user sets off. A second tap does nothing while the first is at work.
export function attempt(action) {
  let busy = false;
  return async (event) => {
    if (event?.type === "submit") event.preventDefault();
    if (busy) return;
    busy = true;
    try {
      await action(event);
    } catch (error) {
      complain(error);
    } finally {
      busy = false;
    }
  };
}

export async function command(fields, path = "/api/control", query = {}) {
  tell("Working…", "");
  const { done, warning } = await ask(path, query, { method: "POST", body: JSON.stringify(fields) });
  tell([done, warning].filter(Boolean).join("; "), warning ? "bad" : "good");
  dispatchEvent(new Event("line-changed"));
}

export const commanding = (fields) => attempt(() => command(fields));
