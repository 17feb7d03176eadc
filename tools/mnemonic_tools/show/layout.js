// Places vertices so that an edge is about one unit long. The same graph always gets the same picture.

const STRESS_BUDGET = 2e7; // pairs of vertices visited; past it, a component keeps its radial tree

// `ids` come in the order of time, and each component runs from left to right in that order. Returns id -> {x, y}.
function layOut(ids, edges, aspect) {
  const neighbours = neighboursOf(ids, edges);
  const places = new Map();
  const components = [];
  for (const id of ids) {
    if (places.has(id)) continue;
    const members = [...walk(id, neighbours).keys()];
    const points = radialTree(members, neighbours);
    if (50 * members.length ** 2 <= (STRESS_BUDGET * members.length) / ids.length) relax(members, points, neighbours);
    members.forEach((member, place) => places.set(member, points[place]));
    for (const member of members) fanOut(member, places, neighbours);
    turn(points);
    components.push(points);
  }
  pack(components, aspect);
  return places;
}

function neighboursOf(ids, edges) {
  const neighbours = new Map(ids.map((id) => [id, new Set()]));
  for (const { src, dst } of edges.filter((edge) => edge.src !== edge.dst)) {
    neighbours.get(src).add(dst);
    neighbours.get(dst).add(src);
  }
  return neighbours;
}

// Breadth first: id -> {depth, parent}.
function walk(root, neighbours) {
  const reached = new Map([[root, { depth: 0 }]]);
  for (const [id, { depth }] of reached) {
    for (const next of neighbours.get(id)) if (!reached.has(next)) reached.set(next, { depth: depth + 1, parent: id });
  }
  return reached;
}

function radialTree(members, neighbours) {
  const hub = members.reduce((best, id) => (neighbours.get(id).size > neighbours.get(best).size ? id : best));
  const tree = walk(hub, neighbours);
  for (const node of [...tree.values()].reverse()) {
    node.leaves ??= 1;
    const parent = tree.get(node.parent);
    if (parent) parent.leaves = (parent.leaves ?? 0) + node.leaves;
  }
  for (const node of tree.values()) {
    const parent = tree.get(node.parent);
    node.start = node.next = parent ? parent.next : 0;
    if (parent) parent.next += node.leaves;
  }
  const { leaves } = tree.get(hub);
  const stretch = Math.max(1, Math.sqrt(leaves) / 6);
  return members.map((id, place) => {
    const node = tree.get(id);
    const angle = (2 * Math.PI * (node.start + node.leaves / 2)) / leaves;
    const radius = node.depth * stretch;
    const nudge = 0.01 * Math.sin(place * 12.9898); // off the straight line, on which a cycle would stay folded
    return { x: radius * Math.cos(angle) + nudge, y: radius * Math.sin(angle) + nudge ** 2 * 50 };
  });
}

// Stress majorization: each vertex moves to where its distances to the others best agree with the graph's.
function relax(members, points, neighbours) {
  const hops = members.map((id) => {
    const reached = walk(id, neighbours);
    return members.map((other) => reached.get(other).depth);
  });
  const rounds = members.length < 2 ? 0 : members.length < 60 ? 300 : 50;
  for (let round = 0; round < rounds; round++) {
    points.forEach((point, i) => {
      let x = 0,
        y = 0,
        weights = 0;
      for (let j = 0; j < points.length; j++) {
        if (i === j) continue;
        const dx = point.x - points[j].x,
          dy = point.y - points[j].y;
        const weight = 1 / (hops[i][j] * hops[i][j]),
          pull = hops[i][j] / (Math.sqrt(dx * dx + dy * dy) || 1e-6);
        x += weight * (points[j].x + dx * pull);
        y += weight * (points[j].y + dy * pull);
        weights += weight;
      }
      point.x = x / weights;
      point.y = y / weights;
    });
  }
}

// Stress heaps a hub's leaves in rings, one behind another. This gives each a direction of its own, in the order of time.
function fanOut(hub, places, neighbours) {
  const centre = places.get(hub),
    full = 2 * Math.PI;
  const angleOf = (id) => Math.atan2(places.get(id).y - centre.y, places.get(id).x - centre.x);
  const kinds = grouped(neighbours.get(hub), (id) => neighbours.get(id).size === 1);
  const leaves = kinds.get(true) ?? [],
    walls = (kinds.get(false) ?? []).map(angleOf).sort((a, b) => a - b);
  if (leaves.length < 8) return;
  const radius =
    leaves.reduce((sum, id) => sum + Math.hypot(places.get(id).x - centre.x, places.get(id).y - centre.y), 0) /
    leaves.length;
  const gaps = walls.map((start, place) => ({ start, width: (walls[place + 1] ?? walls[0] + full) - start }));
  const widest = gaps.reduce((a, b) => (b.width > a.width ? b : a), { start: 0, width: walls.length ? 0 : full });
  if (widest.width < Math.PI) return;
  const width = walls.length ? Math.min(widest.width - 0.7, 0.3 * leaves.length) : full;
  leaves.forEach((id, place) => {
    const angle = widest.start + widest.width / 2 + width * ((place + 0.5) / leaves.length - 0.5);
    Object.assign(places.get(id), { x: centre.x + radius * Math.cos(angle), y: centre.y + radius * Math.sin(angle) });
  });
}

// Lays a long component flat, and turns a round one so that its first vertex is at the left.
function turn(points) {
  const mean = (of) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const cx = mean((p) => p.x),
    cy = mean((p) => p.y);
  for (const point of points) Object.assign(point, { x: point.x - cx, y: point.y - cy });
  const xx = mean((p) => p.x * p.x),
    yy = mean((p) => p.y * p.y),
    xy = mean((p) => p.x * p.y);
  const first = points.find((p) => Math.hypot(p.x, p.y) > 0.2) ?? points[0];
  const isRound = Math.hypot(xx - yy, 2 * xy) < 0.2 * (xx + yy);
  const angle = isRound ? Math.atan2(first.y, first.x) : Math.atan2(2 * xy, xx - yy) / 2;
  const cos = Math.cos(angle),
    sin = Math.sin(angle);
  for (const p of points) Object.assign(p, { x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin });
  const flipX = first.x > (isRound ? 0 : points.at(-1).x + 0.1) ? -1 : 1;
  if (points.every((p) => Math.abs(p.y) < 0.1)) for (const p of points) p.y = 0; // a chain, all but straight
  const flipY = points.find((p) => Math.abs(p.y) > 0.2)?.y > 0 ? -1 : 1;
  for (const p of points) Object.assign(p, { x: p.x * flipX, y: p.y * flipY });
}

// Puts components on shelves, the tallest first, and takes the shelf length that best fills a box of this aspect.
function pack(components, aspect) {
  const boxes = components.map((points) => {
    const [left, right] = extent(points.map((p) => p.x)),
      [top, bottom] = extent(points.map((p) => p.y));
    return { points, left, top, width: right - left + 1.2, height: bottom - top + 0.8 };
  });
  boxes.sort((a, b) => Math.round(b.height) - Math.round(a.height));
  const shelve = (length) => {
    let x = 0,
      y = 0,
      tallest = 0,
      widest = 0;
    for (const box of boxes) {
      if (x && x + box.width > length) [x, y, tallest] = [0, y + tallest, 0];
      tallest = Math.max(tallest, box.height);
      Object.assign(box, { x, y: y + (tallest - box.height) / 2 });
      x += box.width;
      widest = Math.max(widest, x);
    }
    return Math.max(widest / aspect, y + tallest);
  };
  const ideal = Math.sqrt(aspect * boxes.reduce((area, box) => area + box.width * box.height, 0));
  shelve([0.6, 0.8, 1, 1.2, 1.5, 2].map((share) => share * ideal).reduce((a, b) => (shelve(b) < shelve(a) ? b : a)));
  for (const { points, left, top, x, y } of boxes) {
    for (const p of points) Object.assign(p, { x: p.x - left + x, y: p.y - top + y });
  }
}
