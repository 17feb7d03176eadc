// Lays out hubs that have too many neighbours for their names to fit around them. The neighbours stand in columns, a
// row for each, and their edges branch off a trunk that leads to the hub. What lies beyond a neighbour is indented.

const HUB_DEGREE = 12;
const MOST_TRUNKS = 3; // side by side, for hubs that share their neighbours
const MOST_OUTLINED = 2000; // vertices
const MOST_INDENTS = 3;
const ROW = 19, // these are in pixels
  TWIG = 24,
  TRUNK_GAP = 12,
  INDENT = 22,
  COUNT_WIDTH = 24,
  OUTLINE_RADIUS = 3.5,
  OUTLINE_MARGIN = 16;

class Outline {
  // Null if hubs do not account for most of the graph.
  static of(scene, width, labelOf) {
    if (scene.roles.size > MOST_OUTLINED) return null;
    const outline = new Outline(scene, width, labelOf);
    const strays = outline.arcs.filter((arc) => arc.isStray).length;
    return outline.trunks.length && 2 * strays < outline.arcs.length ? outline : null;
  }

  constructor(scene, width, labelOf) {
    Object.assign(this, { width, points: new Map(), trunks: [], height: OUTLINE_MARGIN, repeated: new Map() });
    this.widthOf = (id) => widthOf(labelOf(this.vertexOf(id)));
    this.neighbours = neighboursOf([...scene.roles.keys()], scene.edges);
    const sections = this.sections(),
      bundles = [...grouped(scene.edges, (edge) => `${edge.src} ${edge.dst}`).values()];
    const links = bundles.map((edges) => ({ edges, ...this.ends(edges[0]) }));
    this.linked = new Set(links.map(({ src, dst }) => `${src} ${dst}`));
    this.countsRoom = links.some(({ edges }) => edges.length > 1) ? 2 * COUNT_WIDTH : 0;
    for (const { hubs, branches } of sections) this.place(hubs, branches);
    this.arcs = links.map((link) => ({ edges: link.edges, ...this.shape(link) }));
  }

  vertexOf(id) {
    return this.repeated.get(id) ?? id;
  }

  // A hub's neighbour that has its place elsewhere is listed again with the hub, which spares a long edge.
  ends({ src, dst }) {
    const isHub = (id) => this.hubsAround.has(id),
      hubsAround = (id) => this.hubsAround.get(id) ?? -1;
    const [hub, other] = [src, dst].sort((a, b) => hubsAround(b) - hubsAround(a) || a - b),
      section = this.sectionOf.get(hub);
    if (src === dst || !isHub(hub) || (!isHub(other) && this.sectionOf.get(other) === section)) return { src, dst };
    const again = `${other} at ${hub}`;
    if (!this.repeated.has(again)) section.branches.push([again]);
    this.repeated.set(again, other);
    this.neighbours.get(hub).add(again);
    return hub === src ? { src, dst: again } : { src: again, dst };
  }

  // A branch is what stays connected without the hubs. It goes with its busiest hub, and last come those with none.
  sections() {
    const degree = (id) => this.neighbours.get(id).size,
      all = [...this.neighbours.keys()];
    const hubs = all.filter((id) => degree(id) >= HUB_DEGREE).sort((a, b) => degree(b) - degree(a));
    const isPlain = (id) => degree(id) < HUB_DEGREE;
    this.plain = new Map(all.filter(isPlain).map((id) => [id, [...this.neighbours.get(id)].filter(isPlain)]));
    this.hubsAround = new Map(hubs.map((id) => [id, degree(id) - [...this.neighbours.get(id)].filter(isPlain).length]));
    const sections = [],
      sectionOf = (this.sectionOf = new Map());
    const gather = (section, ids) => {
      for (const id of ids) {
        if (sectionOf.has(id)) continue;
        const branch = [...walk(id, this.plain).keys()];
        for (const member of branch) sectionOf.set(member, section);
        section.branches.push(branch);
      }
    };
    for (const hub of hubs) {
      const own = [...this.neighbours.get(hub)].filter(isPlain);
      const shares = (section) => 2 * own.filter((id) => sectionOf.get(id) === section).length > own.length;
      let section = sections.find((other) => other.hubs.length < MOST_TRUNKS && shares(other));
      if (!section) sections.push((section = { hubs: [], branches: [] }));
      section.hubs.push(hub);
      sectionOf.set(hub, section);
      gather(section, own);
    }
    const rest = { hubs: [], branches: [] };
    gather(rest, all);
    return [...new Set(all.filter((id) => !isPlain(id)).map((id) => sectionOf.get(id))), rest]; // in the order of time
  }

  // Branches that only lead to a hub stand above it.
  place(hubs, branches) {
    const leadsIn = (branch) => hubs.length === 1 && branch.every((id) => !this.linked.has(`${hubs[0]} ${id}`));
    const sides = grouped(branches, leadsIn);
    const above = this.placeColumns(hubs, sides.get(true) ?? []);
    if (above.length) this.height += ROW / 2;
    for (const [lane, id] of hubs.entries()) {
      this.points.set(id, { id, x: OUTLINE_MARGIN + lane * TRUNK_GAP, y: this.height + ROW, isHub: true });
      this.height += 1.7 * ROW;
    }
    const below = this.placeColumns(hubs, sides.get(false) ?? []);
    this.height += ROW;
    for (const hub of hubs) {
      const { x, y } = this.points.get(hub);
      const twigs = [...above, ...below].filter((point) => this.neighbours.get(hub).has(point.id));
      const columns = [...grouped(twigs, (point) => point.trunks.get(hub))];
      const reach = (own) => extent([y, ...own.flatMap((point) => [point.y - 4, point.y + 4])]);
      const drops = columns.map(([at, own]) => `M${at},${reach(own).join("V")}`);
      if (twigs.length) this.trunks.push(`M${x},${y}H${extent(columns.map(([at]) => at))[1]}${drops.join("")}`);
    }
  }

  placeColumns(hubs, branches) {
    const trees = branches.map((branch) => this.rowsOf(branch, hubs)),
      rows = trees.flat();
    if (!rows.length) return [];
    const gutter = hubs.length && TWIG + TRUNK_GAP * (hubs.length - 1);
    const widest = extent(rows.map(({ id, indent }) => indent + this.widthOf(id)))[1];
    const room = this.width - 2 * OUTLINE_MARGIN,
      least = gutter + widest + this.countsRoom + 24;
    const columns = clamp(Math.floor(room / least), 1, Math.ceil(rows.length / 4)),
      length = Math.ceil(rows.length / columns);
    const filled = Array(columns).fill(0);
    let placed = 0;
    for (const tree of trees) {
      for (const [place, row] of tree.entries()) {
        const column = Math.floor(((placed + (tree.length > length ? place : 0)) * columns) / rows.length),
          left = OUTLINE_MARGIN + column * Math.min(room / columns, 1.5 * least);
        row.trunks = new Map(hubs.map((hub, lane) => [hub, left + lane * TRUNK_GAP]));
        Object.assign(row, { column, x: left + gutter + row.indent, y: this.height + ROW * (filled[column]++ + 0.5) });
        this.points.set(row.id, row);
      }
      placed += tree.length;
    }
    this.height += ROW * Math.max(...filled);
    return rows;
  }

  // Each vertex is followed by those that are reached through it.
  rowsOf(branch, hubs) {
    const roots = branch.filter((id) => hubs.some((hub) => this.neighbours.get(hub).has(id)));
    const top = Symbol(),
      tree = walk(top, { get: (id) => (id !== top ? (this.plain.get(id) ?? []) : roots.length ? roots : [branch[0]]) });
    const children = grouped(tree.keys(), (id) => tree.get(id).parent);
    const below = (parent, depth) =>
      (children.get(parent) ?? []).flatMap((id) => [
        { id, parent, indent: INDENT * Math.min(depth, MOST_INDENTS) },
        ...below(id, depth + 1),
      ]);
    return below(top, 0);
  }

  shape({ src, dst }) {
    const from = this.points.get(src),
      to = this.points.get(dst);
    const shift = this.linked.has(`${dst} ${src}`) ? (`${src}` < `${dst}` ? 3 : -3) : 0;
    for (const [far, near] of [
      [to, from],
      [from, to],
    ]) {
      const isChild = far.parent === near.id && far.column === near.column && far.x > near.x;
      if (!isChild && !far.trunks?.has(near.id)) continue;
      const lanes = isChild ? [] : [...far.trunks.keys()].filter((hub) => this.neighbours.get(hub).has(far.id)),
        y = far.y + (lanes.length > 1 ? 7 * (lanes.indexOf(near.id) - (lanes.length - 1) / 2) : shift);
      const fork = { x: isChild ? near.x : far.trunks.get(near.id), y },
        end = { x: far.x - OUTLINE_RADIUS - 1, y };
      const [control, tip] = far === to ? [fork, end] : [end, fork];
      const middle = { x: far.x + this.widthOf(far.id) + 22 + (y > far.y ? COUNT_WIDTH : 0), y };
      return { path: `M${fork.x},${isChild ? near.y : y}V${y}H${end.x}`, tip, control, length: 30, middle };
    }
    if (from === to) {
      const tip = { x: to.x + 2, y: to.y - OUTLINE_RADIUS },
        control = { x: to.x + 8, y: to.y - 15 };
      const path = `M${to.x},${to.y}C${to.x - 12},${control.y} ${control.x},${control.y} ${tip.x},${tip.y}`;
      return { path, tip, control, length: 18, middle: control };
    }
    const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 + 4 * shift },
      control = { x: middle.x - 18 + 2 * shift, y: middle.y };
    const tip = toward(to, control, OUTLINE_RADIUS + 1),
      isStray = Math.hypot(to.x - from.x, to.y - from.y) > 4 * ROW;
    const path = `M${from.x},${from.y}Q${control.x},${control.y} ${tip.x},${tip.y}`;
    return { path, tip, control, length: 24, middle, isStray };
  }
}
