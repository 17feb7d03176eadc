// Draws time from left to right: one match as arrows between its vertices' lanes, or many matches as bars.

const MOST_LANES = 8;
const DAY = 86400;
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, DAY];

class Timeline {
  constructor(node, vertices, areDates) {
    Object.assign(this, { node, vertices, areDates });
  }

  drawMatch(match) {
    const edges = match.edges.filter((edge) => edge.seconds !== null);
    const ends = edges.flatMap((edge) => [edge.src, edge.dst]);
    const uses = grouped(ends, (id) => id);
    let own = [...uses.keys()];
    if (own.length > MOST_LANES) own = own.filter((id) => uses.get(id).length > 2).slice(0, MOST_LANES - 1);
    const names = own.map((id) => (id === null ? "edges" : shortened(this.vertices[id].name)));
    if (own.length < uses.size)
      names.push(own.length ? counted(uses.size - own.length, "other") : `${uses.size} vertices`);
    const spacing = names.length > 2 && !this.areNamesAbove(names) ? 27 : 40;
    const x = this.frame(edges, names, spacing);
    const y = (id) => this.laneAt(own.includes(id) ? own.indexOf(id) : own.length, spacing);
    const badged = [];
    const arrows = edges.map((edge) => {
      const from = { x: x(edge.seconds), y: y(edge.src) },
        tip = { x: from.x, y: y(edge.dst) };
      const hasRoom = !badged.some((other) => other.y === from.y && from.x - other.x < 19) && badged.push(from);
      return svg(
        "g",
        { class: `edge ${edge.hue}${edge.isDashed ? " dashed" : ""}`, "data-edges": edge.key },
        svg("title", {}, edge.tip),
        svg("path", { class: "stroke", d: `M${from.x},${from.y}V${tip.y}`, "stroke-width": 1.8 }),
        edge.directed && from.y !== tip.y && arrowhead(tip, from, 9),
        hasRoom
          ? badge(`${edge.step}`, from.x, from.y)
          : svg("circle", { class: "head", cx: from.x, cy: from.y, r: 3 }),
      );
    });
    const isBadged = (arrow) => Boolean(arrow.querySelector(".badge"));
    arrows.reverse().sort((a, b) => isBadged(a) - isBadged(b)); // so that no arrow covers a number
    filled(this.node, {}, arrows);
  }

  drawMatches(matches) {
    const timed = matches.filter((match) => match.start);
    const lanes = [...grouped(timed, (match) => match.query)];
    const names = lanes.map(([query]) => shortened(query.name)),
      rows = lanes.length > 2 ? 3 : 7;
    const spacing = 8 * rows + (this.areNamesAbove(names) ? 26 : 10);
    const x = this.frame(
      timed.flatMap((match) => match.edges),
      names,
      spacing,
    );
    const bars = lanes.flatMap(([query, members], lane) => {
      const busyUntil = Array(rows).fill(-Infinity);
      return members.map((match) => {
        const xs = match.edges.filter((edge) => edge.seconds !== null).map((edge) => x(edge.seconds));
        const free = busyUntil.findIndex((end) => end < xs[0] - 8);
        const row = free < 0 ? busyUntil.indexOf(Math.min(...busyUntil)) : free;
        busyUntil[row] = xs.at(-1);
        const y = this.laneAt(lane, spacing) + 8 * Math.ceil(row / 2) * (row % 2 ? -1 : 1),
          d = `M${xs[0]},${y}H${xs.at(-1)}`;
        return svg(
          "g",
          { class: `edge ${query.hue}${match.removal ? " dashed" : ""}`, "data-choice": match.address },
          svg("title", {}, `${match.caption}\n${lines(match.start, sampleOf([match]))}`),
          svg("path", { class: "reach", d }),
          svg("path", { class: "stroke", d, "stroke-width": 1.2 }),
          xs.map((cx) => svg("circle", { class: "head", cx, cy: y, r: 2.6 })),
        );
      });
    });
    filled(this.node, {}, bars);
  }

  laneAt(lane, spacing) {
    return 8 + (lane + 0.5) * spacing;
  }

  // Beside their lanes, they would leave a narrow window too little room for time.
  areNamesAbove(names) {
    return extent(names.map(widthOf))[1] > this.node.getBoundingClientRect().width / 3;
  }

  // Draws the lanes and the axis, and returns the scale from seconds to pixels.
  frame(edges, names, spacing) {
    const { width } = this.node.getBoundingClientRect(),
      bottom = 8 + names.length * spacing;
    const areAbove = this.areNamesAbove(names),
      left = areAbove ? 14 : extent(names.map(widthOf))[1] + 24,
      right = width - 14;
    const [first, last] = extent(edges.filter((edge) => edge.seconds !== null).map((edge) => edge.seconds));
    const margin = (last - first) * 0.05 || 1,
      low = first - margin,
      high = last + margin;
    const x = (seconds) => left + ((seconds - low) / (high - low)) * (right - left);
    const lanes = names.map((label, lane) => {
      const y = this.laneAt(lane, spacing);
      const place = areAbove ? { x: left, y: y - spacing / 2 + 2 } : { x: left - 10, y, "text-anchor": "end" };
      const name = svg("text", { class: "lane", ...place }, label);
      return [svg("path", { class: "rule", d: `M${left},${y}H${right}` }), name];
    });
    const inView = (middle, half) => clamp(middle, half, width - half);
    const ticks = this.ticks(low, high, Math.max(2.5, (right - left) / this.tickRoom(high))).map(([seconds, label]) => [
      svg("path", { class: "rule", d: `M${x(seconds)},6V${bottom + 3}`, "stroke-dasharray": "2 3" }),
      svg("text", { class: "tick", x: inView(x(seconds), widthOf(label) / 2), y: bottom + 12 }, label),
    ]);
    this.node.setAttribute("height", bottom + 28);
    refill(this.node, ticks, lanes);
    return x;
  }

  tickRoom(high) {
    return this.areDates ? 85 : 42 + widthOf(high.toFixed(0));
  }

  ticks(low, high, count) {
    const least = (high - low) / count;
    const round = (size) => [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(size))).find((s) => s >= size);
    const isClock = this.areDates && least > 0.5;
    const step = Math.max(
      1e-6,
      isClock ? (CLOCK_STEPS.find((s) => s >= least) ?? DAY * round(least / DAY)) : round(least),
    );
    const first = Math.ceil(low / step),
      length = clamp(Math.floor(high / step) - first + 1, 0, 40);
    return Array.from({ length }, (_, place) => (first + place) * step).map((at, place) => [
      at,
      this.label(at, step, !place),
    ]);
  }

  label(seconds, step, isFirst) {
    const decimals = clamp(-Math.floor(Math.log10(step) + 1e-9), 0, 6);
    if (!this.areDates) return seconds.toFixed(decimals);
    const whole = Math.floor(seconds + 1e-7),
      [day, clock] = new Date(whole * 1000).toISOString().split("T");
    if (step >= DAY || (step >= 60 && whole % DAY === 0)) return day;
    const time =
      clock.slice(0, step >= 60 ? 5 : 8) +
      Math.abs(seconds - whole)
        .toFixed(decimals)
        .slice(1);
    return isFirst && step >= 60 ? `${day.slice(5)} ${time}` : time;
  }
}
