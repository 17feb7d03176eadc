// The page: a list of matches, of which all, one query's or one are drawn.

const { title, nouns, dates, queries, vertices, labels } = JSON.parse(byId("data").textContent);
const shortLabels = new Map(labels);
const shortened = (text) => shortLabels.get(text) ?? text;
const matches = queries.flatMap((query, place) => {
  Object.assign(query, { hue: `c${place % 6}`, address: `q${place + 1}` });
  return query.matches.map((match) => Object.assign(match, { query }));
});
matches.forEach(prepare);

const graph = new Graph(byId("graph"), vertices);
const overview = new Graph(byId("overview"), vertices, { isMap: true });
const timeline = new Timeline(byId("timeline"), vertices, dates);
const ALL = { address: "" };
const choices = new Map([ALL, ...queries, ...matches].map((choice) => [choice.address, choice]));
let filter, listed, everything; // the filter, the matches that it keeps, and their scene
let chosen, view; // ALL, a query or a match; and its `matches`, its `scene`, and the `match` if it is one

function prepare(match, place) {
  const { query, edges, values } = match;
  const pair = ([name, value], between) => isolated(shortened(name)) + between + isolated(shortened(value));
  edges.forEach((edge, step) => {
    const [noted] = query.noted.flatMap((name) => edge.attributes.filter(([own]) => own.toLowerCase() === name));
    const ends = edge.src === null ? [] : [edge.src, edge.dst].map((id) => isolated(shortened(vertices[id].name)));
    const attributes = edge.attributes.map((attribute) => pair(attribute, ": "));
    Object.assign(edge, {
      step: step + 1,
      hue: query.hue,
      isDashed: edge.gone || Boolean(match.removal) || !(edge.id || edge.time),
      caption: noted ? pair(noted, " ") : isolated(shortened(edge.label || edge.variable)),
      tip: [ends.join(edge.directed ? " → " : " — "), edge.time, shortened(edge.label), ...attributes]
        .filter(Boolean)
        .join("\n"),
    });
  });
  const isChain = edges.every(
    (edge, step) => edge.directed && edge.src !== null && (!step || edge.src === edges[step - 1].dst),
  );
  const isRoute = isChain && !match.total && edges.length > (match.remark ? 1 : 0);
  const parts = isRoute
    ? [edges[0].src, ...edges.map((edge) => edge.dst)].map((id) => isolated(shortened(vertices[id].name)))
    : values.map((own) => (query.vertexColumns.includes(own[0]) ? isolated(shortened(own[1])) : pair(own, " ")));
  const pairs = [...values, ...edges.flatMap((edge) => edge.attributes)];
  Object.assign(match, {
    address: `${place + 1}`,
    caption: parts.join(isRoute ? " → " : " · ") || `Match ${place + 1}`,
    drawn: {
      names: match.roles.flatMap(([id]) => (vertices[id].anonymous ? [] : vertices[id].name)),
      words: [query.name, match.removal, ...edges.map((edge) => edge.label), ...pairs.map(([, value]) => value)],
    },
    scene: sceneWith(new Map(match.roles), edges, true),
  });
}

function sceneWith(roles, allEdges, isNumbered) {
  return { roles, allEdges, edges: allEdges.filter((edge) => edge.src !== null), isNumbered };
}

// An edge that several matches share is drawn once.
function sceneOf(some) {
  const all = some.flatMap((match) => match.edges);
  const edges = [...grouped(all, (edge) => edge.key).values()]
    .map((same) => same.find((edge) => !edge.isDashed) ?? same[0])
    .sort((a, b) => (a.seconds === null) - (b.seconds === null) || a.seconds - b.seconds);
  return sceneWith(new Map(some.flatMap((match) => match.roles)), edges, false);
}

// Returns what to show of the matches that are left.
function applyFilter(text) {
  if (byId("filter").value !== text) byId("filter").value = text;
  byId("clear").hidden = !text;
  filter = new Filter(text);
  listed = matches.filter((match) => filter.keeps(match));
  everything = sceneOf(listed);
  fillList();
  return listed.length === 1 ? listed[0] : ALL;
}

// A query stays chosen while it has matches that fit.
function refilter(text) {
  const usual = applyFilter(text);
  visit(listed.some((match) => match.query === chosen) ? chosen : usual);
}

function fillList() {
  const option = ({ address }, kind, ...children) =>
    html(
      "div",
      { id: `match-${address || 0}`, class: kind, role: "option", "aria-selected": false, "data-choice": address },
      children,
    );
  const groups = queries.map((query) => {
    const own = listed.filter((match) => match.query === query);
    const summary = own.length < query.matches.length ? `${own.length} of ${query.matches.length} fit` : query.summary;
    const options = own.map((match) =>
      option(
        match,
        "",
        html("div", { class: "what" }, match.caption),
        html("div", { class: "when" }, lines(match.start, match.span), " ", removalTag(match)),
        match.total && html("div", { class: "when" }, sampleOf([match])),
      ),
    );
    const heading = option(query, "query", html("b", {}, shortened(query.name)), html("span", {}, summary));
    return html("div", { role: "group", class: query.hue, "aria-label": query.name }, heading, options);
  });
  const all = html("b", {}, listed.length < matches.length ? "All that fit" : `All ${nouns[1]}`);
  refill(byId("list"), option(ALL, "", all), groups);
}

function removalTag(match) {
  return match.removal && html("span", { class: "tag" }, shortened(match.removal));
}

// What the arrow keys step through. A lone query would only repeat "All matches".
function steps() {
  const own = (query) => listed.filter((match) => match.query === query);
  return [ALL, ...queries.flatMap((query) => (queries.length > 1 ? [query, ...own(query)] : own(query)))];
}

function choose(choice) {
  const match = choice.query && choice,
    query = choice === ALL ? null : (choice.query ?? choice);
  const shown = match ? [match] : listed.filter((one) => !query || one.query === query),
    shownQueries = query ? [query] : queries;
  const scene = match ? match.scene : query ? sceneOf(shown) : everything,
    sample = sampleOf(shown);
  [chosen, view] = [choice, { match, matches: shown, scene }];
  select(byId(`match-${choice.address || 0}`));

  document.querySelector("main").className = query?.hue ?? "";
  if (match) describeMatch(match);
  else describeMatches(shown, shownQueries, scene, query);
  fillNotes(shownQueries, shown, filter);
  fillPatterns(shownQueries);
  const noted = shownQueries.flatMap((one) => one.noted);
  fillEdges(scene.allEdges, vertices, noted, Boolean(match), sample);
  fillVertices(match?.roles ?? [], vertices, sample);
  byId("graphs").hidden = !scene.roles.size;
  byId("graphs").classList.toggle("large", scene.roles.size > 14);
  byId("context").hidden = !match || listed.length < 2;
  byId("context-heading").textContent = lines(`Among ${shareOf(listed.length, queries)}`, sampleOf(listed));
  byId("times").hidden = !scene.allEdges.some((edge) => edge.time);
  byId("times-heading").textContent = lines(dates ? "Time (UTC)" : "Time (seconds)", sample);
  byId("legend").textContent = lines(
    sample,
    match?.edges.length > 1 && match.edges.every((edge) => edge.time) && "numbers give the order in time",
    scene.allEdges.some((edge) => edge.isDashed) && "dashed: of a removed match, or not among the live edges",
  );
  draw();
}

function select(option) {
  const list = byId("list");
  list.querySelector('[aria-selected="true"]')?.setAttribute("aria-selected", false);
  option.setAttribute("aria-selected", true);
  list.setAttribute("aria-activedescendant", option.id);
  const [top, height] = [option.offsetTop, option.offsetHeight];
  list.scrollTop = clamp(list.scrollTop, top + height - list.clientHeight, top - 30);
}

function draw() {
  graph.show(view.scene);
  if (view.match) overview.highlight(everything, view.match);
  if (byId("times").hidden) return;
  if (view.match) timeline.drawMatch(view.match);
  else timeline.drawMatches(view.matches);
}

// The address always names what is chosen, so that a link or a reload leads to it.
function visit(choice) {
  choose(choice);
  history.replaceState(null, "", `#${choice.address}`);
}

function visitAddress() {
  const usual = applyFilter(""),
    address = location.hash.slice(1);
  choose((address && choices.get(address)) || usual);
}

document.title = `${isolated(title)}: ${nouns[1]}`;
byId("title").textContent = title;
byId("totals").textContent = `${shareOf(matches.length, queries)} of ${counted(queries.length, "query", "queries")}`;
byId("filter").addEventListener("input", ({ target }) => refilter(target.value));
byId("clear").addEventListener("click", () => (refilter(""), byId("filter").focus()));
document.addEventListener("click", onClick);
document.addEventListener("pointerover", onHover);
document.addEventListener("keydown", onKey);
addEventListener("hashchange", visitAddress);
addEventListener("resize", draw);
watchGraph(byId("graph"));
visitAddress();
byId("list").focus({ preventScroll: true });
