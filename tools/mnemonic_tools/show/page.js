// The page: a list of matches, of which one or all are drawn.

const { title, dates, queries, vertices } = JSON.parse(byId("data").textContent);
const matches = queries.flatMap((query, place) => {
  query.hue = `c${place % 6}`;
  return query.matches.map((match) => Object.assign(match, { query }));
});
matches.forEach(prepare);

const graph = new Graph(byId("graph"), vertices);
const overview = new Graph(byId("overview"), vertices, { isMap: true });
const timeline = new Timeline(byId("timeline"), vertices, dates);
let listed, everything, chosen; // the matches that pass the filter, their scene, and one of them or null

function prepare(match, place) {
  const { query, edges, values } = match;
  edges.forEach((edge, step) => {
    const noted = query.noted.flatMap((name) => edge.attributes.filter((pair) => pair[0].toLowerCase() === name));
    const ends =
      edge.src === null ? "" : `${vertices[edge.src].name} ${edge.directed ? "→" : "—"} ${vertices[edge.dst].name}`;
    Object.assign(edge, {
      step: step + 1,
      hue: query.hue,
      isDashed: edge.gone || Boolean(match.removal) || !(edge.id || edge.time),
      caption: shortened(noted[0]?.join(" ") ?? (edge.label || edge.variable), 26),
      tip: [ends, edge.time, edge.label, ...edge.attributes.map((pair) => pair.join(": "))].filter(Boolean).join("\n"),
    });
  });
  const names = match.roles.map(([id]) => vertices[id].name);
  const isChain = edges.every(
    (edge, step) => edge.directed && edge.src !== null && (!step || edge.src === edges[step - 1].dst),
  );
  const route = isChain && edges.length > (match.remark ? 1 : 0) && [edges[0].src, ...edges.map((edge) => edge.dst)];
  const said = values.map(([name, value]) =>
    names.includes(value) ? shortened(value, 30) : `${name} ${shortened(value, 30)}`,
  );
  const pairs = [...values, ...edges.flatMap((edge) => edge.attributes)];
  Object.assign(match, {
    number: place + 1,
    caption: route
      ? route.map((id) => shortened(vertices[id].name, 30)).join(" → ")
      : said.join(" · ") || `Match ${place + 1}`,
    words: [query.name, match.removal, ...names, ...edges.map((edge) => edge.label), ...pairs.map((pair) => pair[1])],
    scene: { roles: new Map(match.roles), edges: edges.filter((edge) => edge.src !== null), isNumbered: true },
  });
}

// Text in quotes must be a whole name or value; any other may be part of one, in any case.
function applyFilter() {
  const text = byId("filter").value.trim(),
    exact = /^"(.*)"$/s.exec(text)?.[1];
  const fits =
    exact === undefined ? (word) => word.toLowerCase().includes(text.toLowerCase()) : (word) => word === exact;
  listed = matches.filter((match) => match.words.some(fits));
  const edges = [
    ...grouped(
      listed.flatMap((match) => match.edges),
      (edge) => edge.key,
    ).values(),
  ]
    .map((same) => same.find((edge) => !edge.isDashed) ?? same[0])
    .sort((a, b) => (a.seconds === null) - (b.seconds === null) || a.seconds - b.seconds);
  const roles = new Map(listed.flatMap((match) => match.roles));
  everything = { roles, allEdges: edges, edges: edges.filter((edge) => edge.src !== null), isNumbered: false };
  fillList();
  choose(listed.length === 1 ? listed[0] : null);
}

function fillList() {
  const option = (number, ...children) =>
    html("div", { id: `match-${number}`, role: "option", "aria-selected": false, "data-match": number }, children);
  const groups = queries.map((query) => {
    const own = listed.filter((match) => match.query === query);
    const summary = own.length < query.matches.length ? `${own.length} of ${query.matches.length} fit` : query.summary;
    const options = own.map((match) =>
      option(
        match.number,
        html("div", { class: "what" }, match.caption),
        html("div", { class: "when" }, [match.start, match.span].filter(Boolean).join(" · "), " ", removalTag(match)),
      ),
    );
    const heading = html("div", { class: "query" }, html("b", {}, query.name), html("span", {}, summary));
    return html("div", { role: "group", class: query.hue, "aria-label": query.name }, heading, options);
  });
  refill(
    byId("list"),
    option(0, html("b", {}, listed.length < matches.length ? "All that fit" : "All matches")),
    groups,
  );
}

function removalTag(match) {
  return match.removal && html("span", { class: "tag" }, match.removal);
}

function choose(match) {
  chosen = match;
  const list = byId("list"),
    option = byId(`match-${match?.number ?? 0}`);
  list.querySelector('[aria-selected="true"]')?.setAttribute("aria-selected", false);
  option.setAttribute("aria-selected", true);
  list.setAttribute("aria-activedescendant", option.id);
  list.scrollTop = clamp(
    list.scrollTop,
    option.offsetTop + option.offsetHeight - list.clientHeight,
    option.offsetTop - 30,
  );

  const shown = match ? [match.query] : queries,
    edges = match ? match.edges : everything.allEdges;
  describe(shown);
  fillEdges(
    edges,
    vertices,
    shown.flatMap((query) => query.noted),
    Boolean(match),
  );
  fillVertices(match?.roles ?? [], vertices);
  byId("graphs").hidden = !(match?.scene ?? everything).roles.size;
  byId("graphs").classList.toggle("large", (match?.scene ?? everything).roles.size > 14);
  byId("legend").textContent = [
    match && edges.length > 1 && edges.every((edge) => edge.time) && "Numbers give the order in time.",
    edges.some((edge) => edge.isDashed) && "Dashed: of a removed match, or not among the live edges.",
  ]
    .filter(Boolean)
    .join(" ");
  byId("context").hidden = !match || listed.length < 2;
  byId("times").hidden = !edges.some((edge) => edge.time);
  draw();
}

function describe(shown) {
  const fact = ([name, value]) => html("span", {}, html("span", { class: "key" }, name, " "), html("bdi", {}, value));
  const place =
    chosen?.query.matches.length > 1 &&
    `match ${chosen.query.matches.indexOf(chosen) + 1} of ${chosen.query.matches.length}`;
  const aside = chosen && [place, chosen.span && `over ${chosen.span}`, chosen.history].filter(Boolean).join(" · ");
  const sizes = `${counted(everything.roles.size, "vertex", "vertices")} and ${counted(everything.allEdges.length, "edge")}`;
  const all = listed.length ? [counted(listed.length, "match", "matches"), html("span", {}, sizes)] : "No matches";
  document.querySelector("main").className = chosen?.query.hue ?? "";
  refill(byId("heading"), chosen ? [chosen.query.name, html("span", {}, aside)] : all);
  refill(byId("facts"), chosen?.values.map(fact), chosen?.remark && html("span", { class: "key" }, chosen.remark));

  const notes = shown.flatMap((query) =>
    query.notes.map((note) => html("li", {}, html("b", {}, query.name), ": ", note)),
  );
  refill(byId("notes"), notes).hidden = !notes.length;
  refill(
    byId("patterns"),
    shown
      .filter((query) => query.pattern)
      .map((query) =>
        html(
          "details",
          shown.length > 1 ? {} : { open: "" },
          html("summary", {}, `Pattern of ${query.name}`),
          html("pre", {}, query.pattern),
        ),
      ),
  );
}

function draw() {
  graph.show(chosen?.scene ?? everything);
  if (chosen) overview.highlight(everything, chosen);
  if (byId("times").hidden) return;
  if (chosen) timeline.drawMatch(chosen);
  else timeline.drawMatches(listed);
}

// A choice is kept in the address, so that a link or a reload leads to it.
function visit(match) {
  choose(match);
  history.replaceState(null, "", `#${match?.number ?? ""}`);
}

function visitAddress() {
  const match = listed.find(({ number }) => `#${number}` === location.hash);
  if (match) choose(match);
}

document.title = `${title}: matches`;
byId("title").textContent = title;
byId("totals").textContent =
  `${counted(matches.length, "match", "matches")} of ${counted(queries.length, "query", "queries")}`;
byId("times-heading").textContent = dates ? "Time (UTC)" : "Time (seconds)";
byId("filter").addEventListener("input", applyFilter);
document.addEventListener("click", onClick);
document.addEventListener("pointerover", onHover);
document.addEventListener("keydown", onKey);
addEventListener("hashchange", visitAddress);
addEventListener("resize", draw);
watchGraph(byId("graph"));
applyFilter();
visitAddress();
byId("list").focus({ preventScroll: true });
