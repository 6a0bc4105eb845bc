// The scrolling pictures. The newest line is at the top.
import { element } from "../shared.js";

const ROWS = 1024;

export const airText = (air) => (air === "fired" ? "" : air === "unconfirmed" ? "air unconfirmed" : `no air: ${air}`);

export class Belt {
  constructor(pixels, palette, views) {
    Object.assign(this, { pixels, palette, views, stop: 0, objects: [], rejects: [], air: new Map() });
    // Line n is kept in row n % ROWS.
    this.rings = views.map(() => element("canvas", { width: pixels, height: ROWS }));
  }

  add(first, bytes, objects) {
    const count = bytes.length / 4 / this.pixels;
    this.objects = [...this.objects, ...objects].filter((item) => item.bbox[2] > first - ROWS);
    for (const id of this.air.keys()) if (this.air.size > 5000) this.air.delete(id);
    if (!count) return;
    const [picture, classes] = this.rings.map(() => new ImageData(this.pixels, count));
    picture.data.set(bytes);
    for (let at = 0; at < bytes.length; at += 4) {
      const rgb = this.palette[bytes[at + 3]];
      classes.data[at] = rgb[0];
      classes.data[at + 1] = rgb[1];
      classes.data[at + 2] = rgb[2];
      classes.data[at + 3] = picture.data[at + 3] = 255;
    }
    [picture, classes].forEach((image, index) => {
      for (const row of [first % ROWS, (first % ROWS) - ROWS]) {
        this.rings[index].getContext("2d").putImageData(image, 0, row);
      }
    });
    this.stop = first + count;
  }

  draw() {
    const { clientWidth, clientHeight } = this.views[0];
    this.lines = Math.min(ROWS - 128, Math.max(200, (this.pixels * clientHeight) / clientWidth));
    this.shownStop = this.stop;
    this.views.forEach((view, index) => {
      view.width = view.clientWidth * devicePixelRatio;
      view.height = view.clientHeight * devicePixelRatio;
      const pen = view.getContext("2d");
      const [across, along] = [view.width / this.pixels, view.height / this.lines];
      const turn = this.stop - (this.stop % ROWS);
      for (const start of [turn - ROWS, turn]) {
        pen.setTransform(across, 0, 0, -along, 0, (this.stop - start) * along);
        pen.drawImage(this.rings[index], 0, 0);
      }
      pen.resetTransform();
      pen.font = `bold ${11 * devicePixelRatio}px system-ui, sans-serif`;
      for (const { id, bbox: [, left, bottom], outline, action } of this.objects) {
        const [rejected, air] = [action !== "accept", this.air.get(id)];
        pen.strokeStyle = pen.fillStyle = !rejected ? "#ffffff99" : air === "fired" ? "#ff6b57" : air ? "#f0b429" : "#fff";
        pen.lineWidth = (rejected ? 2.5 : 1) * devicePixelRatio;
        pen.setLineDash(rejected && air !== "fired" ? [4, 3] : []);
        pen.beginPath();
        for (let at = 0; at < outline.length; at += 2) {
          pen.lineTo((outline[at + 1] + 0.5) * across, (this.stop - outline[at] - 0.5) * along);
        }
        pen.closePath();
        pen.stroke();
        if (rejected && air) pen.fillText(air === "fired" ? action : airText(air), left * across, (this.stop - bottom - 1) * along - 4);
      }
    });
  }

  crop([top, left, bottom, right]) {
    if (top < this.stop - ROWS + 8) return null;
    const canvas = element("canvas", { width: right - left + 9, height: bottom - top + 9 });
    for (const shift of [-ROWS, 0, ROWS]) {
      canvas.getContext("2d").drawImage(this.rings[0], 4 - left, shift + 4 - (top % ROWS));
    }
    return canvas;
  }

  placeOf({ across, along }) {
    return { line: this.shownStop - 1 - Math.floor(along * this.lines), pixel: Math.floor(across * this.pixels) };
  }
}
