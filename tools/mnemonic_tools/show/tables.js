// Fills the tables of edges and vertices.

const MOST_ROWS = 500;

// A column has a `name`, and `of`, which gives an item's cell. One that is empty all the way down is left out.
function fillTable(section, items, columns, rowAttributes = () => ({})) {
  const shown = columns
    .map((column) => ({ ...column, cells: items.map(column.of) }))
    .filter(({ cells }) => cells.some(Boolean));
  for (const column of shown) {
    const isNumeric = column.cells.every((cell) => !cell || /^-?\d+(\.\d+)?$/.test(cell));
    column.kind = `${isNumeric ? "number" : ""} ${column.isNoted ? "noted" : ""}`;
  }
  const cell = (content, kind) =>
    html("td", { class: kind }, content?.length > 40 ? html("div", { class: "whole", dir: "auto" }, content) : content);
  const heads = shown.map(({ name, kind }) => html("th", { scope: "col", class: kind, title: name }, shortened(name)));
  const rows = items.map((item, row) =>
    html(
      "tr",
      rowAttributes(item),
      shown.map(({ cells, kind }) => cell(cells[row], kind)),
    ),
  );
  refill(section.querySelector("table"), html("thead", {}, html("tr", {}, heads)), html("tbody", {}, rows));
  section.hidden = !items.length;
}

function pairColumns(items, pairsOf, noted = []) {
  const names = [...new Set(items.flatMap((item) => pairsOf(item).map(([name]) => name)))];
  const columns = names.map((name) => ({
    name,
    isNoted: noted.includes(name.toLowerCase()),
    of: (item) => pairsOf(item).find((pair) => pair[0] === name)?.[1],
  }));
  return columns.sort((a, b) => b.isNoted - a.isNoted);
}

function fillEdges(all, vertices, noted, isOneMatch, sample) {
  const edges = all.slice(0, MOST_ROWS);
  const columns = [
    { name: "", of: (edge) => isOneMatch && html("span", { class: "step" }, `${edge.step}`) },
    { name: "time", of: (edge) => edge.time },
    { name: "after", of: (edge) => isOneMatch && edge.after },
    { name: "edge", of: (edge) => isOneMatch && edge.variable },
    { name: "from", of: (edge) => vertices[edge.src]?.name },
    { name: "to", of: (edge) => vertices[edge.dst]?.name },
    { name: "label", of: (edge) => edge.label },
    { name: "", of: (edge) => edge.gone && html("span", { class: "tag" }, "no longer in the store") },
    ...pairColumns(edges, (edge) => edge.attributes, noted),
    { name: "id", of: (edge) => edge.id },
  ];
  const rest =
    all.length > edges.length ? `: the first ${MOST_ROWS}. Choose a match or filter them to see the others` : "";
  byId("edges-heading").textContent = (isOneMatch && sample) || lines(counted(all.length, "edge") + rest, sample);
  fillTable(byId("edges"), edges, columns, (edge) => ({ class: edge.hue, "data-edges": edge.key }));
}

function fillVertices(roles, vertices, sample) {
  byId("vertices-heading").textContent = lines("Vertices", sample);
  const ids = roles.some(([id]) => vertices[id].facts.length) ? roles : [];
  const columns = [
    { name: "vertex", of: ([, role]) => role },
    { name: "name", of: ([id]) => vertices[id].name },
  ];
  fillTable(byId("vertices"), ids, [...columns, ...pairColumns(ids, ([id]) => vertices[id].facts)]);
}
