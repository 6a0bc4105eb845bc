// Numbering the pieces, and their laboratory values.
import { attempt, complain, tell } from "../commands.js";
import { $, count, element, renew } from "../shared.js";
import { figure } from "./pieces.js";
import { POST, PUT, api, onShow, page, reconsider, saving, withDraft } from "./store.js";

let entering = Promise.resolve();

// One after another, so that what is read back is never older than what was typed.
function change(path, query, options) {
  const { name } = page.sheet;
  const done = entering.then(async () => {
    await saving;
    const answer = await api(path, { ...query, name }, options);
    const values = await api("values", { name });
    if (page.sheet.name === name) page.values = values;
    reconsider();
    return answer;
  });
  entering = done.catch(() => {});
  return done;
}

$("number").onclick = attempt(() => change("numbers", { lesson: page.lesson.id }, withDraft()));
$("new-value").onsubmit = attempt(async () => {
  await change("values", { value: $("value-name").value }, PUT);
  $("value-name").value = "";
});
$("upload").onclick = () => $("table").click();
$("table").onchange = attempt(async () => {
  const [body] = $("table").files;
  const [taken, others] = await change("values", { file: body.name }, { ...POST, body }).finally(() => ($("table").value = ""));
  tell(`Rows taken: ${count(taken)}.${others ? ` Left, as they are about other recordings: ${count(others)}.` : ""}`, others ? "bad" : "good");
});

function heading(value) {
  const onclick = attempt(() => confirm(`Remove ${value}, with its results in all recordings?`) && change("values", { value, remove: true }, PUT));
  return element("th", {}, value, " ", element("button", { onclick, ariaLabel: `Remove ${value}` }, "✕"));
}

function row({ number }) {
  const cell = (value) => {
    const onchange = ({ target }) => change("values", { number, value, text: target.value }, PUT).then(() => (target.ariaInvalid = null), (error) => ((target.ariaInvalid = true), complain(error)));
    return element("td", {}, element("input", { inputMode: "decimal", ariaLabel: `${value} of piece ${number}`, onchange }), element("small"));
  };
  const made = element("tr", {}, element("td", {}, element("b", {}, number), element("small")), ...page.values.names.map(cell));
  made.dataset.number = number;
  return made;
}

onShow(() => {
  const { sheet, lesson, review, values: { names, numbered } } = page;
  $("number").disabled = !review || !lesson.finds_pieces;
  $("upload").disabled = $("download").hidden = $("results-box").hidden = !numbered.length;
  $("value-name").disabled = !sheet;
  $("download").href = `/api/teach/values.csv?${new URLSearchParams({ name: sheet?.name })}`;
  $("values-note").textContent = numbered.length ? "Measure 30 pieces or more, then train again. A table needs a column “object” with these numbers." : lesson ? "Skip this step if you sort by class alone." : "Train first, so that there are pieces to number.";
  if (page.view !== "values") return;
  renew($("results"), [sheet?.name, names, numbered.length], () => [element("tr", {}, element("th", {}, "Piece"), ...names.map(heading)), ...numbered.map(row)]);
  const pieces = new Map(review?.pieces.map((piece) => [piece.number, piece]));
  numbered.forEach(({ number, results }, at) => {
    const [[first, ...cells], piece] = [$("results").children[at + 1].children, pieces.get(number)];
    first.lastChild.textContent = piece?.label ?? (review ? "not found" : "");
    cells.forEach(({ children: [input, own] }, column) => {
      const name = names[column];
      if (!input.ariaInvalid && document.activeElement !== input && input.given !== results[name]) input.value = (input.given = results[name]) ?? "";
      own.textContent = piece?.values && Object.hasOwn(piece.values, name) ? `model: ${figure(piece.values[name])}` : "";
    });
  });
});
