// One recording's picture and labels. Label n is classes[n - 1], and 0 is unlabelled.

const UNDO_STEPS = 30;
const WHITE = [255, 255, 255];

export class Sheet {
  constructor(name, image, { classes, bytes, revision, note }) {
    const { width, height } = image;
    Object.assign(this, { name, image, classes, labels: bytes, revision, note, width, height, past: [], edits: 0 });
    const pen = new OffscreenCanvas(width, height).getContext("2d");
    pen.drawImage(image, 0, 0);
    this.picture = pen.getImageData(0, 0, width, height).data;
  }

  // It adds a class that is new here.
  labelFor(name) {
    return this.classes.findIndex((own) => own.toLowerCase() === name.toLowerCase()) + 1 || this.classes.push(name);
  }

  counts() {
    const counts = new Uint32Array(256);
    for (let at = 0; at < this.labels.length; at++) counts[this.labels[at]]++;
    return Object.fromEntries(this.classes.map((name, index) => [name, counts[index + 1]]).filter(([, count]) => count));
  }

  // A step is the labels as they were, or a function that takes back something else.
  remember(step = this.labels.slice()) {
    this.past = [...this.past.slice(1 - UNDO_STEPS), step];
  }

  stroke([x0, y0], [x1, y1], radius, value) {
    const steps = Math.max(1, Math.ceil(Math.hypot(x1 - x0, y1 - y0)));
    for (let step = 0; step <= steps; step++) {
      const [cx, cy] = [Math.round(x0 + ((x1 - x0) * step) / steps), Math.round(y0 + ((y1 - y0) * step) / steps)];
      for (let y = Math.max(0, cy - radius); y <= Math.min(this.height - 1, cy + radius); y++) {
        for (let x = Math.max(0, cx - radius); x <= Math.min(this.width - 1, cx + radius); x++) {
          if (Math.hypot(x - cx, y - cy) < radius) this.labels[y * this.width + x] = value;
        }
      }
    }
  }

  // Label what is connected to this pixel and has its value in `regions`.
  fillRegion([x, y], regions, value) {
    const start = y * this.width + x;
    const [seen, open] = [new Uint8Array(regions.length), [start]];
    while (open.length) {
      const at = open.pop();
      if (at < 0 || at >= regions.length || seen[at] || regions[at] !== regions[start]) continue;
      seen[at] = 1;
      this.labels[at] = value;
      open.push(at - this.width, at + this.width);
      if (at % this.width) open.push(at - 1);
      if ((at + 1) % this.width) open.push(at + 1);
    }
  }

  fillCluster([x, y], clusters, value) {
    const wanted = clusters[y * this.width + x];
    clusters.forEach((cluster, at) => cluster === wanted && (this.labels[at] = value));
  }

  fillRuns(runs, value) {
    for (const [line, start, stop] of runs) this.labels.fill(value, line * this.width + start, line * this.width + stop);
  }

  // Each layer is values, a colour for each (or none), and an opacity. Its value 255 is hatched.
  draw(canvas, layers, isGrey, top = 0, bottom = this.height) {
    const { width, height } = this;
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    [top, bottom] = [Math.max(0, top), Math.min(height, bottom)];
    const [first, data] = [top * width, this.picture.slice(4 * top * width, 4 * bottom * width)];
    for (let at = 0; isGrey && at < data.length; at += 4) data.fill((data[at] + data[at + 1] + data[at + 2]) / 3, at, at + 3);
    for (const [values, colours, opacity] of layers) {
      for (let at = first; at < bottom * width; at++) {
        const isHatched = values[at] === 255;
        const rgb = isHatched && ((at % width) + Math.floor(at / width)) % 5 === 0 ? WHITE : colours[values[at]];
        for (let part = 0, to = 4 * (at - first); rgb && part < 3; part++, to++) {
          data[to] += (rgb[part] - data[to]) * (isHatched ? 1 : opacity);
        }
      }
    }
    canvas.getContext("2d").putImageData(new ImageData(data, width), 0, top);
  }
}
