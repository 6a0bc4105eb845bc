// Moving and zooming the picture, and telling a stroke or a tap from a gesture of two fingers.
import { $ } from "../shared.js";
import { page } from "./store.js";

const [easel, frame] = [$("easel"), $("frame")];
const TAP_PIXELS = 10;
const pointers = new Map();
let zoom = 1, gesture = null;

// `start` says whether it takes the pointer for a stroke. Otherwise that taps, or moves the picture.
export const hand = { start() {}, move() {}, finish() {}, cancel() {}, tap() {}, zoomed() {} };

export function fit() {
  const { sheet } = page;
  if (!sheet) return;
  const whole = ((easel.offsetHeight - 1) * sheet.width) / sheet.height;
  const fitting = Math.min(easel.clientWidth, Math.max(whole, Math.min(3 * sheet.width, 0.7 * easel.clientWidth)));
  frame.style.width = `${fitting * zoom}px`;
  hand.zoomed((fitting * zoom) / sheet.width);
}

export function reset() {
  zoom = 1;
  easel.scrollTo(0, 0);
}

// Bring the spot at these shares of the picture to that point of the screen.
function hold([across, down], [x, y]) {
  const box = frame.getBoundingClientRect();
  easel.scrollBy(box.left + across * box.width - x, box.top + down * box.height - y);
}

function sharesAt([x, y]) {
  const box = frame.getBoundingClientRect();
  return [(x - box.left) / box.width, (y - box.top) / box.height];
}

function middle() {
  const box = easel.getBoundingClientRect();
  return [box.left + box.width / 2, box.top + box.height / 2];
}

function zoomTo(factor, point = middle(), spot = sharesAt(point)) {
  zoom = Math.min(16, Math.max(0.25, factor));
  fit();
  hold(spot, point);
}

export const bringIntoView = ([top, left, bottom, right]) => hold([(left + right) / 2 / page.sheet.width, (top + bottom) / 2 / page.sheet.height], middle());

const placeAt = (point) => sharesAt(point).map((share, axis) => Math.floor(share * (axis ? page.sheet.height : page.sheet.width)));

function grip() {
  const [[x0, y0], [x1, y1] = [x0, y0]] = pointers.values();
  return { point: [(x0 + x1) / 2, (y0 + y1) / 2], span: Math.hypot(x1 - x0, y1 - y0) };
}

function takeHold(kind) {
  const { point, span } = grip();
  gesture = { kind, point, span, zoom, spot: sharesAt(point) };
}

// A second finger, wherever it lands, takes back what the first has painted.
addEventListener("pointerdown", (event) => {
  if (!pointers.size && (!page.sheet || !easel.contains(event.target) || (event.target === easel && event.pointerType === "mouse"))) return;
  const point = [event.clientX, event.clientY];
  pointers.set(event.pointerId, point);
  if (gesture?.kind === "stroke") hand.cancel();
  if (gesture || !event.isPrimary || event.button || !frame.contains(event.target)) takeHold("move");
  else takeHold(hand.start(placeAt(point)) ? "stroke" : "tap");
});

addEventListener("pointermove", (event) => {
  if (!pointers.has(event.pointerId)) return;
  pointers.set(event.pointerId, [event.clientX, event.clientY]);
  const { point, span } = grip();
  if (gesture.kind === "stroke") return hand.move(placeAt(point));
  if (Math.hypot(point[0] - gesture.point[0], point[1] - gesture.point[1]) > TAP_PIXELS) gesture.kind = "move";
  if (gesture.kind === "move") zoomTo(gesture.span ? (gesture.zoom * span) / gesture.span : zoom, point, gesture.spot);
});

function release(event) {
  if (!pointers.delete(event.pointerId)) return;
  if (pointers.size) return takeHold("move");
  const [{ kind, point }, isMeant] = [gesture, event.type === "pointerup"];
  gesture = null;
  if (kind === "stroke") isMeant ? hand.finish() : hand.cancel();
  else if (kind === "tap" && isMeant) hand.tap(placeAt(point));
}
addEventListener("pointerup", release);
addEventListener("pointercancel", release);

// Otherwise Chromium takes a quick stroke for a fling, and swallows the next tap.
easel.addEventListener("touchmove", (event) => event.cancelable && event.preventDefault(), { passive: false });
easel.oncontextmenu = (event) => event.preventDefault();
easel.addEventListener("wheel", (event) => event.ctrlKey && (event.preventDefault(), zoomTo(zoom * 2 ** (-event.deltaY / 300), [event.clientX, event.clientY])), { passive: false });
$("zoom-in").onclick = () => zoomTo(zoom * Math.SQRT2);
$("zoom-out").onclick = () => zoomTo(zoom / Math.SQRT2);
new ResizeObserver(fit).observe(easel);
