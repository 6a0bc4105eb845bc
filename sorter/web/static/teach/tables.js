// Tables of a group's figures. Its cells are what was marked, label, action, rule and a count.
import { count, element } from "../shared.js";

export const FIELDS = { marked: 0, label: 1, action: 2, rule: 3 };
export const total = (cells) => cells.reduce((sum, cell) => sum + cell[4], 0);
export const namesIn = (cells, field) => [...new Set(cells.map((cell) => cell[field]))].sort();

// `rows` and `columns` are [heading, which cells it has]. `tone` gives a count its class.
export function grid(corner, cells, rows, columns, tone = () => "") {
  const figure = (row, column) => {
    const sum = total(cells.filter(row[1]).filter(column[1]));
    return element("td", { className: sum ? tone(row[0], column[0]) : "quiet" }, count(sum));
  };
  const head = element("tr", {}, ...[corner, ...columns.map(([heading]) => heading)].map((heading) => element("th", {}, heading)));
  const body = rows.map((row) => element("tr", {}, element("th", {}, row[0]), ...columns.map((column) => figure(row, column))));
  return element("div", { className: "grid" }, element("table", {}, head, ...body));
}

export const by = (field, names) => names.map((name) => [name, (cell) => cell[field] === name]);
