// What the pointer and the keyboard do.

function onClick({ target }) {
  const data = target.closest("[data-choice], [data-edges], [data-vertex]")?.dataset ?? {};
  if (data.choice !== undefined) {
    visit(choices.get(data.choice));
  } else if (data.vertex && !vertices[data.vertex].anonymous) {
    refilter(Filter.forVertex(vertices[data.vertex].name));
  } else if (data.edges && (!view.match || target.closest("#overview")) && !getSelection().toString()) {
    const keys = data.edges.split(" ").map(Number);
    visit((view.match ? listed : view.matches).find((match) => match.edges.some((edge) => keys.includes(edge.key))));
  }
}

function onHover({ target }) {
  for (const node of document.querySelectorAll(".lit")) node.classList.remove("lit");
  for (const key of target.closest("[data-edges]")?.dataset.edges.split(" ").slice(0, 50) ?? []) {
    for (const node of document.querySelectorAll(`[data-edges~="${key}"]`)) node.classList.add("lit");
  }
}

function onKey(event) {
  const order = steps(),
    place = Math.max(0, order.indexOf(chosen));
  const stepTo = (next) => () => visit(order[clamp(next, 0, order.length - 1)]);
  const anywhere = { Escape: () => visit(applyFilter("")) };
  const arrows = { ArrowDown: stepTo(place + 1), ArrowUp: stepTo(place - 1) };
  const jumps = { Home: stepTo(0), End: stepTo(Infinity), PageDown: stepTo(place + 10), PageUp: stepTo(place - 10) };
  const moves = {
    ArrowLeft: () => graph.move(40, 0),
    ArrowRight: () => graph.move(-40, 0),
    ArrowUp: () => graph.move(0, 40),
    ArrowDown: () => graph.move(0, -40),
    "+": () => graph.zoomBy(1.4),
    "=": () => graph.zoomBy(1.4),
    "-": () => graph.zoomBy(1 / 1.4),
    0: () => graph.fit(),
  };
  const here = { filter: arrows, list: { ...arrows, ...jumps }, graph: moves }[event.target.id];
  const search = event.target.id === "filter" ? {} : { "/": () => byId("filter").select() };
  const action = { ...anywhere, ...search, ...here }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

function watchGraph(node) {
  let last = null;
  node.addEventListener("pointerdown", (event) => (last = event));
  node.addEventListener("pointermove", (event) => {
    if (!last || !event.buttons || Math.hypot(event.x - last.x, event.y - last.y) < 4) return;
    node.setPointerCapture(event.pointerId); // which also keeps the end of a drag from being a click on a vertex
    graph.move(event.x - last.x, event.y - last.y);
    last = event;
  });
  node.addEventListener(
    "wheel",
    (event) => {
      if (graph.isOutline || !(event.ctrlKey || event.metaKey)) return; // a plain wheel scrolls the page
      event.preventDefault();
      const box = node.getBoundingClientRect();
      const about = { x: event.x - box.left - box.width / 2, y: event.y - box.top - box.height / 2 };
      graph.zoomBy(Math.exp(-clamp(event.deltaY, -30, 30) / 100), about);
    },
    { passive: false },
  );
  byId("closer").addEventListener("click", () => graph.zoomBy(1.4));
  byId("further").addEventListener("click", () => graph.zoomBy(1 / 1.4));
  byId("fit").addEventListener("click", () => graph.fit());
}
