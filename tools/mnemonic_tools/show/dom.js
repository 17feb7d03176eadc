// Builds elements. A string among the children becomes a text node, which is the only way that data gets on the page.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat(2)) if (child) node.append(child);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const byId = (id) => document.getElementById(id);
const counted = (number, noun, plural = `${noun}s`) => `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function refill(node, ...children) {
  node.replaceChildren();
  return filled(node, {}, children);
}

function extent(numbers) {
  return numbers.reduce(([low, high], n) => [Math.min(low, n), Math.max(high, n)], [Infinity, -Infinity]);
}

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

// Within a longer text, two right-to-left names would swap places around the arrow between them.
const isolated = (text) => (/[^\0-\u058f…]/.test(text) ? `\u2068${text}\u2069` : text);
const bdi = (text) => html("bdi", {}, text);

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `600 12px ${getComputedStyle(document.documentElement).fontFamily}`;
const widthOf = (text) => ruler.measureText(text).width;

function badge(text, x, y) {
  const width = badgeWidth(text);
  const pill = svg("rect", { x: x - width / 2, y: y - 10, width, height: 20, rx: 10 });
  return svg("g", { class: "badge" }, pill, svg("text", { x, y }, text));
}

const badgeWidth = (text) => (text.length < 3 ? 20 : widthOf(text) * 0.92 + 16);

function arrowhead(tip, from, size) {
  const angle = Math.atan2(tip.y - from.y, tip.x - from.x);
  const corner = (turn) => `${tip.x - size * Math.cos(angle + turn)},${tip.y - size * Math.sin(angle + turn)}`;
  return svg("path", { class: "head", d: `M${tip.x},${tip.y}L${corner(0.42)}L${corner(-0.42)}Z` });
}
