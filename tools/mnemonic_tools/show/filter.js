// Which matches the text in the filter keeps.

// After `vertex:` comes the whole name of a vertex. Other text in quotes must be a whole name or value, and the rest
// may be part of one, in any case.
class Filter {
  constructor(typed) {
    const [, prefix, text] = /^(vertex:\s*)?(.*)$/s.exec(typed.trim());
    const whole = /^"(.*)"$/s.exec(text)?.[1] ?? (prefix && text),
      part = text.toLowerCase();
    this.isEmpty = !typed.trim();
    this.isForVertex = Boolean(prefix);
    this.fits = whole === undefined ? (word) => word.toLowerCase().includes(part) : (word) => word === whole;
  }

  static forVertex(name) {
    return `vertex:"${name}"`;
  }

  // A match has `names` and `words` for all of its edges, and `drawn` has them for those on the page.
  isIn({ names, words }) {
    return names.some(this.fits) || (!this.isForVertex && words.some(this.fits));
  }

  keeps(match) {
    return this.isIn(match.drawn) || this.isIn(match);
  }

  // Whether the match was dropped though the page does not hold all that would have to be searched.
  mayHaveMissed(match) {
    return (match.unsearched === "names" || (match.unsearched && !this.isForVertex)) && !this.keeps(match);
  }
}
