import { colour } from "../shared.js";

export function drawSpectra(canvas, model, palette, pointed) {
  const pen = canvas.getContext("2d");
  const grid = model.wavelengths_nm ?? model.means[0].map((_, band) => band);
  const [least, most] = [Math.min(...grid), Math.max(...grid)];
  const peak = Math.ceil(5 * Math.max(...model.means.flat(), ...(pointed ?? []), 0.1)) / 5;
  const x = (position) => 56 + ((position - least) / (most - least || 1)) * (canvas.width - 66);
  const y = (value) => canvas.height - 36 - (value / peak) * (canvas.height - 52);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { font: "22px system-ui, sans-serif", textAlign: "left" });
  for (const value of [0, peak / 2, peak]) {
    pen.fillStyle = "#2c3642";
    pen.fillRect(56, y(value), canvas.width, 2);
    pen.fillStyle = "#98a6b5";
    pen.fillText(value.toPrecision(2), 0, y(value) + 8);
  }
  pen.fillText(Math.round(least), 56, canvas.height - 4);
  pen.textAlign = "right";
  pen.fillText(`${Math.round(most)} ${model.wavelengths_nm ? "nm" : "bands"}`, canvas.width, canvas.height - 4);

  function curve(positions, values, strokeStyle, lineWidth) {
    Object.assign(pen, { strokeStyle, lineWidth });
    pen.beginPath();
    values.forEach((value, band) => pen.lineTo(x(positions[band]), y(value)));
    pen.stroke();
  }
  model.means.forEach((mean, index) => curve(grid, mean, colour(palette[index + 1]), 3));
  if (pointed) curve(model.camera_wavelengths_nm ?? grid, pointed, "#fff", 5);
}
