// Draws a graph. Zooming moves the vertices apart and keeps the size of text, so that more names find room.

const CROWD = 120; // with more vertices than this in view, only the busiest are named
const NAMED_IN_CROWD = 30;
const MOST_UNNAMED = 2; // if more names find no room, the graph is drawn as an outline where that suits it
const UNDER_BUTTONS = { left: 0, top: 0, right: 100, bottom: 36 };
const MOST_PARALLEL = 4; // more edges than this from one vertex to another become one thick edge

class Graph {
  constructor(node, vertices, { isMap = false } = {}) {
    Object.assign(this, { node, vertices, isMap, zoom: 1, shift: { x: 0, y: 0 } });
  }

  // A scene has `roles` (vertex -> variables), `edges` and `isNumbered`.
  show(scene) {
    this.scene = scene;
    this.fit();
  }

  // Dims all but one match. A map is drawn anew only when it must be, so that stepping through matches is quick.
  highlight(scene, match) {
    const { width, height } = this.node.getBoundingClientRect();
    if (scene !== this.scene || width !== this.width || height !== this.height) this.show(scene);
    const keys = new Set(match.edges.map((edge) => `${edge.key}`));
    for (const node of [...this.node.querySelectorAll(".edge"), ...this.node.querySelectorAll(".vertex")]) {
      const { edges, vertex } = node.dataset;
      const isBright = edges ? edges.split(" ").some((key) => keys.has(key)) : match.scene.roles.has(Number(vertex));
      node.classList.toggle("dim", !isBright);
      if (isBright) this.node.append(node);
    }
  }

  fit() {
    Object.assign(this, { zoom: 1, shift: { x: 0, y: 0 } });
    this.isOutline = false;
    this.node.style.height = "";
    this.draw();
    const unnamed = this.scene.roles.size - this.node.querySelectorAll(".name").length;
    if (!this.isMap && !this.scene.isNumbered && this.width && unnamed > MOST_UNNAMED) this.drawOutline();
    this.node.classList.toggle("outline", this.isOutline);
  }

  move(x, y) {
    if (this.isOutline) return;
    this.shift = { x: this.shift.x + x, y: this.shift.y + y };
    this.draw();
  }

  // `about` is measured from the middle.
  zoomBy(factor, about = { x: 0, y: 0 }) {
    const change = clamp(this.zoom * factor, 0.5, 60) / this.zoom;
    this.zoom *= change;
    this.move((this.shift.x - about.x) * (change - 1), (this.shift.y - about.y) * (change - 1));
  }

  draw() {
    ({ width: this.width, height: this.height } = this.node.getBoundingClientRect());
    if (!this.width || !this.scene?.roles.size) return this.node.replaceChildren();
    this.points = this.project();
    const inView = [...this.points.values()].filter((point) => this.isInView(point));
    this.isCrowded = this.isMap || inView.length > CROWD;
    this.taken = this.isCrowded ? [] : inView.map((point) => around(point, 2 * this.radius));
    this.taken.push(UNDER_BUTTONS);
    const arcs = this.arcs();
    for (const arc of arcs) if (arc.mark) this.taken.push((arc.box = around(arc.middle, badgeWidth(arc.mark), 20)));
    const busiest = inView.sort((a, b) => b.angles.length - a.angles.length);
    const named = this.isMap ? 0 : this.isCrowded ? NAMED_IN_CROWD : CROWD;
    const vertices = busiest.map((point, rank) => this.vertex(point, this.radius, rank < named && this.name(point)));
    refill(
      this.node,
      arcs.map((arc) => this.edge(arc)),
      vertices.reverse(),
    );
  }

  drawOutline() {
    const labelOf = (id) => shortened(this.vertices[id].name),
      outline = Outline.of(this.scene, this.width, labelOf);
    if (!outline) return;
    Object.assign(this, { isOutline: true, isCrowded: false, taken: [] });
    this.node.style.height = `${outline.height}px`;
    const vertices = [...outline.points.values()].map((point) => {
      const radius = point.isHub ? 7 : OUTLINE_RADIUS,
        place = { x: point.x + radius + 4, y: point.y - (point.isHub ? 12 : 0) };
      const id = outline.vertexOf(point.id),
        label = svg("text", { class: point.isHub ? "name hub" : "name", ...place }, labelOf(id));
      return this.vertex({ ...point, id }, radius, label);
    });
    const trunks = outline.trunks.map((d) => svg("path", { class: "trunk", d }));
    const edges = outline.arcs.map((arc) => this.edge(arc));
    refill(this.node, trunks, edges, vertices);
  }

  project() {
    const { scene, width, height } = this;
    const ids = [...scene.roles.keys()],
      aspect = clamp(Math.round((2 * width) / height) / 2, 0.5, 3);
    const isTall = width < 1.15 * height;
    scene.layouts ??= new Map();
    if (!scene.layouts.has(aspect)) scene.layouts.set(aspect, layOut(ids, scene.edges, isTall ? 1 / aspect : aspect));
    const places = [...scene.layouts.get(aspect)].map(([id, p]) => (isTall ? { id, x: p.y, y: p.x } : { id, ...p }));
    const [left, right] = extent(places.map((p) => p.x)),
      [top, bottom] = extent(places.map((p) => p.y));
    const loopRoom = scene.edges.some((edge) => edge.src === edge.dst) ? 35 : 0;
    const [marginX, marginY] = this.isMap ? [16, 16] : [Math.min(110, width / 5), 46 + loopRoom];
    const fitX = Math.min(260, (width - 2 * marginX) / (right - left || 1e-9));
    const fitY = Math.min(200, (height - 2 * marginY) / (bottom - top || 1e-9));
    const flat = bottom - top < 0.2,
      most = this.isMap ? 1.3 : 2.2;
    const sx = (flat ? fitX : Math.min(fitX, fitY * most)) * this.zoom,
      sy = Math.min(fitY, fitX * most) * this.zoom;
    const crowded = ids.length > 14 * this.zoom || !scene.isNumbered;
    this.radius = this.isMap ? clamp(sy / 9, 0.8, 3.5) : crowded ? clamp(sy / 9, 1.6, 7) : 12;
    const x = (p) => width / 2 + this.shift.x + (p.x - (left + right) / 2) * sx;
    const y = (p) => height / 2 + this.shift.y + (p.y - (top + bottom) / 2) * sy;
    return new Map(places.map((p) => [p.id, { id: p.id, x: x(p), y: y(p), angles: [] }]));
  }

  // The curves to draw, each for one edge or for a bundle. Those between two vertices fan out, and loops nest.
  arcs() {
    const most = this.scene.isNumbered ? MOST_PARALLEL : 1;
    const bundles = [...grouped(this.scene.edges, (edge) => `${edge.src} ${edge.dst}`).values()];
    const strands = bundles.flatMap((edges) => (edges.length > most ? [edges] : edges.map((edge) => [edge])));
    const pairs = [...grouped(strands, ([edge]) => extent([edge.src, edge.dst]).join()).values()];
    this.degrees = grouped(
      pairs.flatMap(([[edge]]) => [edge.src, edge.dst]),
      (id) => id,
    );
    const isLoop = ([[edge]]) => edge.src === edge.dst;
    return [...pairs.filter((pair) => !isLoop(pair)), ...pairs.filter(isLoop)].flatMap((pair) => {
      const outward = isLoop(pair) && freeAngle(this.points.get(pair[0][0].src).angles);
      return pair.map((edges, place) => {
        const shape = isLoop(pair) ? this.loop(edges[0], place, outward) : this.curve(edges[0], place, pair.length);
        const mark = this.scene.isNumbered && (edges.length > 1 ? `×${edges.length}` : `${edges[0].step}`);
        return { edges, mark, ...shape };
      });
    });
  }

  curve({ src, dst }, place, count) {
    const from = this.points.get(src),
      to = this.points.get(dst);
    const dx = to.x - from.x,
      dy = to.y - from.y,
      length = Math.hypot(dx, dy) || 1;
    const gap = this.scene.isNumbered ? 28 : Math.min(22, length / 8);
    const bend = ((place - (count - 1) / 2) * gap * (src < dst ? 1 : -1)) / length;
    const at = (share, lean) => ({
      x: from.x + dx * share - dy * bend * lean,
      y: from.y + dy * share + dx * bend * lean,
    });
    const control = at(0.5, 2),
      tip = toward(to, control, this.radius + 1),
      end = toward(tip, control, 4);
    from.angles.push(Math.atan2(control.y - from.y, control.x - from.x));
    to.angles.push(Math.atan2(control.y - to.y, control.x - to.x));
    const path = `M${from.x},${from.y}Q${control.x},${control.y} ${end.x},${end.y}`;
    const [isFromHub, isToHub] = [src, dst].map((id) => count === 1 && this.degrees.get(id).length >= HUB_DEGREE);
    const middle = at(0.5 + 0.2 * (isFromHub - isToHub), 1); // there is more room away from a hub
    return { path, tip, control, length, middle, room: Math.abs(dy) > 60 ? 200 : length - 64 };
  }

  loop({ src }, place, outward) {
    const point = this.points.get(src),
      reach = this.scene.isNumbered ? 66 + 34 * place : 6 * this.radius;
    const at = (turn, far) => ({
      x: point.x + far * Math.cos(outward + turn),
      y: point.y + far * Math.sin(outward + turn),
    });
    const out = at(-0.6, reach),
      control = at(0.6, reach),
      tip = toward(point, control, this.radius + 1);
    point.angles.push(outward - 0.6, outward, outward + 0.6);
    const path = `M${point.x},${point.y}C${out.x},${out.y} ${control.x},${control.y} ${tip.x},${tip.y}`;
    return { path, tip, control, length: 100, middle: at(0, 0.62 * reach + 2), room: 0 };
  }

  edge({ edges, mark, path, tip, control, length, middle, room, box, isStray }) {
    const [edge] = edges;
    const caption = edges.length === 1 && this.scene.edges.length <= 12 && `${mark}  ${edge.caption}`;
    if (mark && caption && edge.caption && badgeWidth(caption) < room) {
      if (this.claim(around(middle, badgeWidth(caption), 20), box)) mark = caption;
    }
    const count = `×${edges.length}`;
    const hasCount = !mark && !this.isCrowded && edges.length > 1 && this.claim(around(middle, widthOf(count), 12));
    const thin = this.scene.isNumbered ? 1.8 : this.isCrowded ? 0.8 : 1.2;
    const thickness = thin + (this.isMap || this.isOutline ? 0 : Math.min(3, Math.log2(edges.length) / 2));
    const kind = `edge ${edge.hue}${edges.every((each) => each.isDashed) ? " dashed" : ""}${isStray ? " stray" : ""}`;
    return svg(
      "g",
      { class: kind, "data-edges": edges.map((each) => each.key).join(" ") },
      svg("title", {}, edges.length > 1 ? `${counted(edges.length, "edge")}, from ${edge.tip}` : edge.tip),
      svg("path", { class: "reach", d: path }),
      svg("path", { class: "stroke", d: path, "stroke-width": thickness }),
      edge.directed &&
        !this.isMap &&
        arrowhead(tip, control, Math.min((this.isCrowded ? 3 : 6) + 2.2 * thickness, length / 4)),
      mark && badge(mark, middle.x, middle.y),
      hasCount && svg("text", { class: "count", ...middle }, count),
    );
  }

  vertex(point, radius, label) {
    const { id } = point;
    const { name, anonymous, facts } = this.vertices[id],
      role = this.scene.roles.get(id);
    return svg(
      "g",
      { class: `vertex${anonymous ? " anonymous" : ""}`, "data-vertex": id },
      svg("title", {}, [name, ...facts.map((pair) => pair.map(shortened).map(isolated).join(": "))].join("\n")),
      svg("circle", { cx: point.x, cy: point.y, r: radius }),
      radius > 10 && !anonymous && role.length < 3 && svg("text", { class: "role", x: point.x, y: point.y }, role),
      label,
    );
  }

  // Beside the vertex, as far from its edges as there is room. With none, the name waits for a zoom.
  name(point) {
    const text = shortened(this.vertices[point.id].name),
      width = widthOf(text),
      best = freeAngle(point.angles),
      gap = this.radius + 4;
    for (const turn of [0, 0.5, -0.5, 1, -1, 1.57, -1.57, 2.3, -2.3, Math.PI]) {
      const cos = Math.cos(best + turn),
        sin = Math.sin(best + turn);
      const x = point.x + cos * gap + (clamp(2.5 * cos, -1, 1) * width) / 2,
        y = point.y + sin * (gap + 7);
      const box = around({ x, y }, width + 4, 14);
      const isInside = box.left >= 0 && box.right <= this.width && box.top >= 0 && box.bottom <= this.height;
      if (isInside && this.claim(box)) return svg("text", { class: "name", x, y, "text-anchor": "middle" }, text);
    }
    return null;
  }

  claim(box, except) {
    const meets = (b) =>
      b !== except && b.left < box.right && box.left < b.right && b.top < box.bottom && box.top < b.bottom;
    return !this.taken.some(meets) && this.taken.push(box);
  }

  isInView({ x, y }) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }
}

function around({ x, y }, width, height = width) {
  return { left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2 };
}

function toward(from, to, distance) {
  const share = distance / (Math.hypot(to.x - from.x, to.y - from.y) || 1);
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

// Straight down or up if no edge is near that, and else the middle of the widest gap between edges.
function freeAngle(angles) {
  const clearance = (angle) => extent(angles.map((other) => Math.acos(Math.cos(angle - other))))[0];
  const upright = [Math.PI / 2, -Math.PI / 2].find((angle) => Math.abs(clearance(angle) - Math.PI / 2) < 0.3);
  const choices = Array.from({ length: 24 }, (_, step) => Math.PI / 2 + (step * Math.PI) / 12);
  return upright ?? choices.reduce((best, angle) => (clearance(angle) > clearance(best) + 0.01 ? angle : best));
}
