// Names from users only ever reach the page as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export async function ask(path, query = {}, { method = "GET", body, timeout } = {}) {
  const reply = await fetch(`${path}?${new URLSearchParams(query)}`, {
    method,
    body,
    headers: { "X-Requested-With": "sorter" },
    signal: timeout && AbortSignal.timeout(timeout),
  });
  const type = reply.headers.get("content-type") ?? "";
  if (!reply.ok) throw new Error(type.includes("json") ? (await reply.json()).error : await reply.text());
  if (type.includes("json")) return reply.json();
  const data = new Uint8Array(await reply.arrayBuffer());
  const end = data.indexOf(10);
  return { ...JSON.parse(new TextDecoder().decode(data.subarray(0, end))), bytes: data.slice(end + 1) };
}

// Builds its children again only when `data` has changed, so that nothing moves under a finger.
export function renew(parent, data, build) {
  const shown = JSON.stringify(data);
  if (parent.shown !== shown) parent.replaceChildren(...build());
  parent.shown = shown;
}

export const tableRow = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

export function clock(seconds, withYear = false) {
  const time = new Date(1000 * seconds);
  const isToday = time.toDateString() === new Date().toDateString();
  return time.toLocaleString("sv").slice(isToday && !withYear ? -8 : 0);
}

export const duration = (seconds) => (seconds < 100 ? `${Math.round(seconds)} s` : seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`);
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const count = (value) => Math.round(value).toLocaleString("en");
export const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
// Rounded up, so that a piece above the limit never shows 1.00.
export const noveltyFigure = (novelty) => (Math.ceil(tidy(100 * novelty)) / 100).toFixed(2);
export const noveltyText = ({ novelty }) => (typeof novelty === "number" ? `novelty ${noveltyFigure(novelty)}` : "");
export const colour = ([red, green, blue]) => `rgb(${red} ${green} ${blue})`;

export function swatch(rgb) {
  const made = element("span", { className: "swatch" });
  made.style.background = rgb ? colour(rgb) : "transparent";
  return made;
}

export async function loadPalette() {
  for (;;) {
    try {
      return await ask("/api/palette");
    } catch {
      await pause(1000);
    }
  }
}

export const tidy = (value) => +value.toPrecision(10);

// A number between a minus and a plus, for gloves.
export function stepper(label, value, stepOf, changed) {
  const input = element("input", { type: "number", step: "any", value: value ?? "", ariaLabel: label, oninput: changed });
  const button = (sign, text) => {
    const onclick = () => ((input.value = tidy(Number(input.value) + sign * stepOf())), changed());
    return element("button", { type: "button", ariaLabel: `${sign < 0 ? "Lower" : "Raise"} ${label}`, onclick }, text);
  };
  return [input, button(-1, "−"), input, button(1, "+")];
}
