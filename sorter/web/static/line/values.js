import { $, count, element, renew } from "../shared.js";

export const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 4, useGrouping: false });

export const valuesText = ({ values, outside }) =>
  Object.entries(values ?? {}).map(([name, value]) => `${name} ${outside.includes(name) ? "?" : figure(value)}`).join(", ");

function distribution([name, { bounds, counts, mean, sd, outside }]) {
  const most = Math.max(1, ...counts);
  const bars = counts.map((objects, at) => {
    const range = [at && `over ${bounds[at - 1]}`, at < bounds.length && `up to ${bounds[at]}`].filter(Boolean).join(", ");
    const bar = element("i", { title: `${range}: ${count(objects)}` });
    bar.style.height = `${(100 * objects) / most}%`;
    return bar;
  });
  const every = Math.ceil(bounds.length / 7);
  const first = Math.max(0, bounds.findIndex((bound) => Math.round(bound / (bounds[1] - bounds[0])) % every === 0));
  const ticks = bounds.flatMap((bound, at) => {
    const tick = element("span", {}, figure(bound));
    tick.style.left = `${(100 * (at + 1)) / counts.length}%`;
    return at % every === first ? [tick] : [];
  });
  const facts = [mean !== null && `mean ${figure(mean)}`, sd !== null && `sd ${figure(+sd.toPrecision(2))}`, `${count(outside)} not graded`];
  return element(
    "section",
    {},
    element("div", { className: "row" }, element("h2", {}, name), element("small", { className: "quiet" }, facts.filter(Boolean).join(" · "))),
    element("div", { className: "bars", role: "img", ariaLabel: `The distribution of ${name}` }, ...bars),
    element("div", { className: "ticks quiet" }, ...ticks),
  );
}

export function showValues(values) {
  renew($("values"), values, () => Object.entries(values).map(distribution));
}
