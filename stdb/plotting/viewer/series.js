// The chart of one place's value over time.

const byId = (id) => document.getElementById(id);

class SeriesChart {
  static BOX = { left: 52, right: 374, top: 8, bottom: 128 };

  constructor({ times, moments }) {
    const { left, right } = SeriesChart.BOX;
    this.order = [...times.keys()].sort((a, b) => times[a] - times[b]);
    const [first, last] = [this.order[0], this.order.at(-1)];
    this.xs = times.map((t) => left + (right - left) * (t - times[first]) / (times[last] - times[first] || 1));
    byId("first").textContent = moments[first];
    byId("last").textContent = moments[last];
  }

  /** Plot a value per frame, with gaps where there is none. */
  show(title, values, spell) {
    const { top, bottom } = SeriesChart.BOX;
    const known = values.filter(Number.isFinite);
    const [low, high] = [Math.min(...known), Math.max(...known)];
    let path = "", joined = false;
    for (const frame of this.order) {
      const share = high > low ? (values[frame] - low) / (high - low) : 0.5;
      const point = `${this.xs[frame].toFixed(1)},${(bottom + (top - bottom) * share).toFixed(1)}`;
      if (Number.isFinite(values[frame])) path += joined ? `L${point}` : `M${point}h0`;
      joined = Number.isFinite(values[frame]);
    }
    byId("curve").setAttribute("d", path);
    byId("series-title").textContent = known.length ? title : `No ${title}`;
    byId("lowest").textContent = known.length ? spell(low) : "";
    byId("highest").textContent = known.length ? spell(high) : "";
    byId("series").hidden = false;
  }

  mark(frame) {
    for (const end of ["x1", "x2"]) byId("now").setAttribute(end, this.xs[frame]);
  }
}
