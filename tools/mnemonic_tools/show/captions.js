// The words around the figures: what is shown, and what it is a sample of.

const sum = (items, of) => items.reduce((total, item) => total + of(item), 0);
const matchesCounted = (number) => counted(number, ...nouns);
const lines = (...parts) => parts.filter(Boolean).join(" · ");

// As in "200 of 300 matches".
function shareOf(shown, queries) {
  const all = sum(queries, (query) => query.matches.length + query.leftOut);
  return shown < all ? `${shown.toLocaleString("en")} of ${matchesCounted(all)}` : matchesCounted(all);
}

// As in "sample: 24 of 150 edges". An edge counts once for each match that has it.
function sampleOf(matches) {
  const sampled = matches.filter((match) => match.total);
  if (!sampled.length) return "";
  const drawn = sum(sampled, (match) => match.edges.length).toLocaleString("en"),
    least = sampled.every((match) => match.total.isExact) ? "" : "at least ";
  const all = counted(
    sum(sampled, (match) => match.total.edges),
    "edge",
  );
  const what = matches.length > 1 ? `sample for ${matchesCounted(sampled.length)}` : "sample";
  return `${what}: ${drawn} of ${least}${all}`;
}

function describeMatch(match) {
  const { query } = match;
  const all = query.matches.length,
    place = all + query.leftOut > 1 && `${nouns[0]} ${query.matches.indexOf(match) + 1} of ${all}`;
  const aside = lines(
    place,
    query.leftOut && `${query.leftOut.toLocaleString("en")} more left out`,
    match.span && `over ${match.span}`,
    match.history,
  );
  refill(byId("heading"), bdi(shortened(query.name)), html("span", {}, aside));
  refill(byId("facts"), match.values.map(fact));
  byId("remark").textContent = match.remark;
}

function describeMatches(matches, queries, scene, query) {
  const share = matches.length ? shareOf(matches.length, queries) : `No ${nouns[1]}`,
    sizes = `${counted(scene.roles.size, "vertex", "vertices")} and ${counted(scene.allEdges.length, "edge")}`;
  const aside = lines(query && share, matches.length && sizes, sampleOf(matches));
  refill(byId("heading"), query ? bdi(shortened(query.name)) : share, html("span", {}, aside));
  refill(byId("facts"));
  byId("remark").textContent = "";
}

// A long value opens on a click.
function fact([name, value]) {
  const label = [html("span", { class: "key" }, bdi(shortened(name)), " "), bdi(shortened(value))];
  if (shortened(value) === value) return html("span", {}, label);
  return html("details", {}, html("summary", {}, label), html("div", { class: "whole", dir: "auto" }, value));
}

function fillNotes(queries, shown, filter) {
  const own = queries.flatMap((query) => query.notes.map((note) => [html("b", {}, bdi(query.name)), ": ", note]));
  const notes = [...(filter.isEmpty ? [] : filterNotes(queries, shown, filter)), ...own];
  refill(
    byId("notes"),
    notes.map((note) => html("li", {}, note)),
  ).hidden = !notes.length;
}

function filterNotes(queries, shown, filter) {
  const beyond = shown.filter((match) => !filter.isIn(match.drawn)).length,
    missed = queries.flatMap((query) => query.matches).filter((match) => filter.mayHaveMissed(match)).length,
    absent = sum(queries, (query) => query.leftOut);
  return [
    beyond &&
      `In ${matchesCounted(beyond)}, only edges that are not drawn fit the filter. ` +
        "To draw a vertex's edges, run show with --vertex.",
    missed && `The filter searched only part of ${matchesCounted(missed)}, with more edges than a page holds.`,
    absent && `The filter did not search the ${matchesCounted(absent)} left out of this page.`,
  ].filter(Boolean);
}

function fillPatterns(queries) {
  const pattern = (query) =>
    html(
      "details",
      queries.length > 1 ? {} : { open: "" },
      html("summary", {}, "Pattern of ", bdi(query.name)),
      html("pre", {}, query.pattern),
    );
  refill(byId("patterns"), queries.filter((query) => query.pattern).map(pattern));
}
