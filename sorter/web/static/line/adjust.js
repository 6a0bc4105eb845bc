// Moving thresholds, with what they would reject, and tuning the aim.
import { $, ask, count, element, percent, renew, stepper, tidy } from "../shared.js";
import { attempt, command } from "../commands.js";

const TUNING = {
  min_pixels: ["Least area, pixels", 1],
  object_pixels: ["Area of a piece, pixels", 10],
  cover: ["Share that gets air", 0.1],
  prefer: ["Where a neighbour is near"],
  side_margin_mm: ["Air beside, mm", 1],
  lead_margin_mm: ["Air before, mm", 1],
  trail_margin_mm: ["Air after, mm", 1],
  min_pulse_ms: ["Shortest pulse, ms", 0.5],
  min_patch_pixels: ["Least patch, pixels", 5],
  min_channel_pixels: ["Least pixels a channel", 1],
  valve_delay_ms: ["Valve delay, ms", 0.5],
  nozzle_distance_mm: ["Nozzle distance, mm", 1],
  offset_mm: ["Nozzle offset, mm", 1],
  decision_margin_ms: ["Decision margin, ms", 1],
};
// Novelties have a long tail, so their slider is logarithmic, with 1 in the middle.
const NOVELTY_TICKS = [0.1, 0.2, 0.5, 1, 2, 5, 10];
const LINEAR = { toSlider: (value) => value, fromSlider: (place) => place };
const LOGARITHMIC = { toSlider: Math.log10, fromSlider: (place) => +(10 ** place).toPrecision(2) };
let previews = [];

function noveltyTicks() {
  const ticks = NOVELTY_TICKS.map((novelty) => {
    const tick = element("span", {}, String(novelty));
    tick.style.left = `${50 + 50 * Math.log10(novelty)}%`;
    return tick;
  });
  return element("div", { className: "ticks quiet" }, ...ticks);
}

const byLabel = (heading, counts) => (counts.length ? [element("p", {}, `${heading}: ${counts.map(([label, n]) => `${count(n)} ${label}`).join(", ")}.`)] : []);

function threshold(recipe, number, rule, key, value, written) {
  const isShare = /share|grade|confidence/.test(key);
  const isNovelty = key === "min_novelty";
  const { toSlider, fromSlider } = isNovelty ? LOGARITHMIC : LINEAR;
  const subject = { share: `share of ${rule.contains}`, pixels: `pixels of ${rule.contains}`, value: rule.value }[key.slice(4)];
  const label = `${subject ?? key.slice(4).replaceAll("_", " ")} ${key.startsWith("min") ? "from" : "up to"}`;
  const slider = element("input", { type: "range", className: "grow", ariaLabel: `Slide ${label}` });
  const [outcome, apply] = [element("p", { className: "outcome" }), element("button", { className: "primary", disabled: true }, "Apply")];
  const effects = element("div", { className: "effects" });
  const stepOf = () => (!isNovelty ? Number(slider.step) : input.value < 2 ? 0.05 : 0.25);
  const [input, ...controls] = stepper(label, value, stepOf, () => ((slider.value = toSlider(input.value)), look()));
  let [asking, again, ranged] = [false, false, false];

  function setRange([least, most]) {
    if (isNovelty) return Object.assign(slider, { step: 0.01, min: -1, max: 1, value: toSlider(input.value) });
    [least, most] = isShare ? [0.01, 1] : [Math.min(least, value), Math.max(most, value)];
    const fine = 10 ** Math.floor(Math.log10((most - least || Math.abs(value) || 1) / 20));
    const step = /pixels|lines/.test(key) ? Math.max(1, fine) : fine;
    const [first, last] = [Math.floor(least / step) * step, Math.ceil(most / step) * step];
    Object.assign(slider, { step, min: tidy(key.endsWith("value") ? first : Math.max(step, first)), max: tidy(last) });
    slider.value = input.value;
  }

  // One question at a time, and always one more after the last move.
  async function look() {
    apply.disabled = input.value === "" || Number(input.value) === value;
    if ((again = asking) || input.value === "") return;
    asking = true;
    try {
      const { objects, now, then, more, fewer, range, doubts } = await ask("/api/preview", { rule: number, key, value: input.value });
      if (range && !(ranged && slider.matches(":active, :focus"))) (setRange(range), (ranged = true));
      const [share, own] = [percent(then.rejected, 1), `${percent(then.by_rule, 1)} by this rule`];
      const text = apply.disabled ? `${share} of the last ${count(objects)} objects are rejected; ${own}.` : `${share} of the last ${count(objects)} objects would be rejected, instead of ${percent(now.rejected, 1)}; ${own}.`;
      outcome.textContent = objects ? text : "No object has passed with this recipe yet.";
      const cautions = doubts.map((doubt) => element("p", { className: "doubt sentence" }, `${doubt}.`));
      effects.replaceChildren(...byLabel("Rejected as well", more), ...byLabel("No longer rejected", fewer), ...cautions);
    } catch (error) {
      outcome.textContent = error.message;
      effects.replaceChildren();
    }
    asking = false;
    if (again) look();
  }

  setRange([value / 2, value * 2].sort((a, b) => a - b));
  slider.oninput = () => ((input.value = fromSlider(slider.value)), look());
  previews.push(look);
  const onsubmit = attempt(() => command({ do: "threshold", recipe, rule: String(number), key, value: Number(input.value) }));
  const own = element("small", { className: "quiet" }, written === value ? "" : `line.toml has ${written}`);
  return element("form", { onsubmit }, element("div", { className: "row" }, element("span", { className: "grow" }, label), own), element("div", { className: "row" }, slider), isNovelty ? noveltyTicks() : "", element("div", { className: "row" }, ...controls, apply), outcome, effects);
}

function ruleCard(recipe, { rule, thresholds, written }, index) {
  const about = [rule.label && `is ${[rule.label].flat().join(" or ")}`, rule.contains && `contains ${rule.contains}`, rule.grade && `by grade of ${[rule.grade].flat().join(" and ")}`, rule.outside && "is unlike those taught"];
  const title = element("h3", {}, `${rule.name ?? `Rule ${index + 1}`} → ${rule.action}`);
  const conditions = element("small", { className: "quiet" }, about.filter(Boolean).join(", "));
  const forms = Object.entries(thresholds).map(([key, value]) => threshold(recipe, index + 1, rule, key, value, written[key]));
  return element("section", {}, element("div", { className: "row" }, title, conditions), ...forms);
}

function tuningRow(recipe, [key, { value, written }]) {
  const [label, step] = TUNING[key] ?? [key, 1];
  const set = element("button", { className: "primary", disabled: true, ariaLabel: `Set ${label}` }, "Set");
  const chosen = () => (key === "prefer" ? input.value : Number(input.value));
  const changed = () => (set.disabled = input.value === "" || chosen() === value);
  const options = ["purity", "yield"].map((name) => new Option(name, name, false, name === value));
  const [input, ...controls] = step ? stepper(label, value, () => step, changed) : Array(2).fill(element("select", { ariaLabel: label, onchange: changed }, ...options));
  const own = element("small", { className: "quiet" }, written === value ? "" : `line.toml: ${written ?? "none"}`);
  const onsubmit = attempt(() => command({ do: "tune", recipe, key, value: chosen() }));
  return element("form", { className: "row", onsubmit }, element("span", { className: "grow" }, label, own), ...controls, set);
}

export async function showAdjustments() {
  const { recipe, rules, tuning } = await ask("/api/overview");
  renew($("rule-list"), [recipe, rules], () => {
    previews = [];
    return rules.length ? rules.map((rule, index) => ruleCard(recipe, rule, index)) : [element("section", {}, "There are no rules, so every object is accepted.")];
  });
  renew($("tuning"), [recipe, tuning], () => Object.entries(tuning).map((entry) => tuningRow(recipe, entry)));
  for (const look of previews) look();
}
