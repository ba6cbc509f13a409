// The page's data, and what all its parts share. A node is a position in `names`, and an edge one in `edges`.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const { names, edges, influence, byInfluence } = data;

const COLOURS = { blue: "#0072b2", orange: "#d55e00", green: "#009e73", purple: "#b0508c", grey: "#b8b8b8" };
const FONT = { family: "system-ui, sans-serif", size: 12 };
// Only the buttons listed appear. Among plotly's own is one that uploads the chart, with its names, to a third party.
const BUTTONS = [["toImage"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]];
const CONFIG = { responsive: true, displaylogo: false, showTips: false, modeBarButtons: BUTTONS };
const narrowScreen = matchMedia("(max-width: 800px)"); // as in page.css

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 15 });
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

// Plotly reads a few HTML tags in its labels. Everywhere else, names go in as text nodes.
const inert = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function button(className, text, onClick) {
  const made = element("button", className, text);
  made.type = "button";
  made.addEventListener("click", onClick);
  return made;
}

const nodeName = (node) => element("span", "name", names[node]);
const nodeButton = (node) => button("name", names[node], () => showNode(node));

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `${FONT.size}px ${FONT.family}`;
const textWidth = (text) => ruler.measureText(text).width;

// A name that fits into so many pixels. It loses its middle, since long names often differ only at the end.
function shortened(name, width) {
  const letters = [...name];
  let text = name;
  let kept = Math.min(letters.length, Math.floor(width / 2)); // no letter is narrower than two pixels
  while (textWidth(text) > width && kept > 2) {
    kept -= 1;
    const head = letters.slice(0, Math.ceil(kept / 2));
    const tail = letters.slice(-Math.floor(kept / 2));
    text = `${head.join("")}…${tail.join("")}`;
  }
  return text;
}

// A plotly trace with a line for each pair of points. A head stops short of the end, where the node would hide it.
function arrows(segments, { colour, dash = "solid", headSize = 8, head = "arrow" }) {
  const x = [];
  const y = [];
  const size = [];
  for (const [from, to] of segments) {
    x.push(from.x, from.x + 0.8 * (to.x - from.x), to.x, null);
    y.push(from.y, from.y + 0.8 * (to.y - from.y), to.y, null);
    size.push(0, headSize, 0, 0);
  }
  const outline = { width: head === "arrow" ? 0 : 2, color: colour }; // any other head is only a stroke
  const marker = { symbol: head, angleref: "previous", size, color: colour, opacity: 1, line: outline };
  return { x, y, mode: "lines+markers", marker, line: { color: colour, width: 0.8, dash }, hoverinfo: "skip" };
}
