"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const { names, edges, influence } = data;
const [BLUE, ORANGE, GREEN] = ["#0072b2", "#d55e00", "#009e73"];
const NEIGHBOURS = 20; // on each side of a chosen node
const LISTED = 200;
// Only the buttons listed appear. Among plotly's own is one that uploads the chart, with its names, to a third party.
const BUTTONS = [["toImage"], ["zoom2d", "pan2d"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]];
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: BUTTONS };
const FONT = { family: "system-ui, sans-serif", size: 12 };
const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");

// Plotly reads a few HTML tags in its labels. Everywhere else, names go in as textContent.
const inert = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const clipped = (j) => ([...names[j]].length > 22 ? [...names[j]].slice(0, 21).join("") + "…" : names[j]);
const label = (j) => inert(clipped(j));

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function nodeButton(j) {
  return Object.assign(element("button", names[j]), { className: "node", type: "button", onclick: () => choose(j) });
}

// Edges are strongest first, and so are these lists of them.
const into = names.map(() => []);
const outOf = names.map(() => []);
edges.source.forEach((i, k) => {
  outOf[i].push(k);
  into[edges.target[k]].push(k);
});
const likely = (k) => !edges.probability || edges.probability[k] >= +byId("slider").value;
const byInfluence = names.map((_, j) => j).sort((a, b) => influence[b] - influence[a]);
const strongest = Math.max(influence[byInfluence[0]], 1e-9);

let chosen = null;
let view; // what is drawn: each node's place and colour, and the edges

function overview() {
  const places = new Map(data.map.nodes.map((j, k) => [j, [data.map.x[k], data.map.y[k], BLUE]]));
  const drawn = data.map.nodes.flatMap((j) =>
    into[j].filter((k) => likely(k) && places.has(edges.source[k])).slice(0, data.parentsShown));
  return { places, drawn };
}

function neighbourhood(j) {
  const parents = into[j].filter(likely).slice(0, NEIGHBOURS);
  const children = outOf[j].filter(likely).slice(0, NEIGHBOURS);
  const places = new Map([[j, [0, 0, ORANGE]]]);
  for (const [list, ends, side, colour] of [[parents, edges.source, -1, GREEN], [children, edges.target, 1, BLUE]]) {
    const others = list.map((k) => ends[k]).filter((i) => !places.has(i));
    others.forEach((i, k) => {
      const angle = 2.3 * (0.5 - (k + 0.5) / others.length);
      places.set(i, [side * 0.9 * Math.cos(angle), Math.sin(angle), colour]);
    });
  }
  return { places, drawn: [...parents, ...children] };
}

// A line for each arrow, with its head short of the end, where the node would hide it.
function arrows(segments, colour) {
  const [x, y, size] = [[], [], []];
  for (const [[x0, y0], [x1, y1]] of segments) {
    x.push(x0, x0 + 0.8 * (x1 - x0), x1, null);
    y.push(y0, y0 + 0.8 * (y1 - y0), y1, null);
    size.push(0, 8, 0, 0);
  }
  const marker = { symbol: "arrow", angleref: "previous", size, color: colour, opacity: 1, line: { width: 0 } };
  return { x, y, mode: "lines+markers", marker, line: { color: colour, width: 0.8 }, hoverinfo: "skip" };
}

// The most influential nodes get their labels first, and a label that would cover another is left out.
function labels(xRange, yRange) {
  const box = byId("network").getBoundingClientRect();
  const [taken, kept] = [[], new Set()];
  for (const j of [...view.places.keys()].sort((a, b) => (b === chosen) - (a === chosen) || influence[b] - influence[a])) {
    const x = (view.places.get(j)[0] * box.width) / (xRange[1] - xRange[0]);
    const y = (view.places.get(j)[1] * box.height) / (yRange[1] - yRange[0]);
    const half = 4 + [...clipped(j)].reduce((width, letter) => width + (letter > "\u2e80" ? 6.5 : 3.7), 0);
    if (taken.every(([u, v, w]) => Math.abs(x - u) > half + w || Math.abs(y - v) > 17)) {
      taken.push([x, y, half]);
      kept.add(j);
    }
  }
  return [...view.places.keys()].map((j) => (kept.has(j) ? label(j) : ""));
}

function drawNetwork() {
  view = chosen === null ? overview() : neighbourhood(chosen);
  const [nodes, places, range] = [[...view.places.keys()], [...view.places.values()], [-1.15, 1.15]];
  const points = {
    x: places.map((place) => place[0]),
    y: places.map((place) => place[1]),
    customdata: nodes,
    text: labels(range, range),
    hovertext: nodes.map((j) => inert(names[j])),
    hoverinfo: "text",
    mode: "markers+text",
    textposition: "top center",
    marker: {
      size: nodes.map((j) => 7 + 15 * Math.sqrt(influence[j] / strongest)),
      color: places.map((place) => place[2]),
      opacity: 1,
      line: { color: "white", width: 1 },
    },
  };
  const lines = arrows(view.drawn.map((k) => [view.places.get(edges.source[k]), view.places.get(edges.target[k])]), "#b8b8b8");
  const axis = () => ({ visible: false, range: [...range] });
  const margin = { l: 0, r: 0, t: 0, b: 0 };
  Plotly.react("network", [lines, points], { xaxis: axis(), yaxis: axis(), margin, font: FONT, showlegend: false, dragmode: "pan", hovermode: "closest" }, { ...CONFIG, scrollZoom: true });

  const passing = edges.source.filter((_, k) => likely(k)).length;
  const rule = chosen === null ? `the strongest ${data.parentsShown} into each node` : `up to ${NEIGHBOURS} parents (green) and ${NEIGHBOURS} children (blue)`;
  const held = edges.source.length < data.nEdges ? ` This page holds the strongest ${count(edges.source.length)} of ${count(data.nEdges)} edges.` : "";
  byId("least").textContent = (+byId("slider").value).toFixed(2);
  byId("shown").textContent =
    `Showing ${count(nodes.length)} of ${count(names.length)} nodes and ${count(view.drawn.length)} of ${count(passing)} edges: ${rule}.${held} ` +
    `Scroll to zoom, drag to move, click a node, or search for any other. A weight is ${data.weightIs}.`;
  describeNode();
}

function describeNode() {
  if (chosen === null) {
    byId("node").replaceChildren(element("p", "Click a node, or search for one, to see its parents and children."));
    return;
  }
  const columns = { weight: (k) => edges.weight[k] };
  if (edges.weight_low) columns["90% interval"] = (k) => `${edges.weight_low[k]} to ${edges.weight_high[k]}`;
  if (edges.probability) columns.probability = (k) => edges.probability[k].toFixed(2);
  if (edges.source_first) columns["source first (by chance), target first"] = (k) => `${edges.source_first[k]} (${edges.expected_by_chance[k]}), ${edges.target_first[k]}`;
  const table = (title, all, ends) => {
    const list = all.filter(likely);
    const head = element("tr", ...["node", ...Object.keys(columns)].map((name) => element("th", name)));
    const rows = list.slice(0, LISTED).map((k) =>
      element("tr", element("td", nodeButton(ends[k])), ...Object.values(columns).map((value) => element("td", `${value(k)}`))));
    const more = list.length > LISTED ? `, the strongest ${LISTED} listed` : "";
    return [element("h3", `${title}: ${count(list.length)}${more}`), ...(list.length ? [element("table", head, ...rows)] : [])];
  };
  byId("node").replaceChildren(element("h3", names[chosen]), ...table("Parents", into[chosen], edges.source), ...table("Children", outOf[chosen], edges.target));
}

function choose(j) {
  chosen = j;
  drawNetwork();
  byId("network").scrollIntoView({ block: "nearest" });
}

function matches() {
  const query = byId("search").value.trim().normalize("NFC").toLowerCase();
  const found = query ? byInfluence.filter((j) => names[j].toLowerCase().includes(query)) : [];
  return found.sort((a, b) => (names[b].toLowerCase() === query) - (names[a].toLowerCase() === query));
}

function setUpNetwork() {
  byId("slider-box").hidden = !edges.probability;
  drawNetwork();
  byId("network").on("plotly_click", (event) => choose(event.points[0].customdata));
  byId("network").on("plotly_relayout", () => {
    const { xaxis, yaxis } = byId("network").layout;
    Plotly.restyle("network", { text: [labels(xaxis.range, yaxis.range)] }, [1]);
  });
  byId("slider").oninput = drawNetwork;
  byId("whole").onclick = () => choose(null);
  byId("search").oninput = () => {
    const found = matches();
    const rest = found.length > 10 ? [`and ${count(found.length - 10)} more`] : found.length || !byId("search").value ? [] : ["No node has such a name."];
    byId("matches").replaceChildren(...found.slice(0, 10).map(nodeButton), ...rest);
  };
  byId("search").onkeydown = (event) => event.key === "Enter" && matches().length && choose(matches()[0]);
}

function chart(id, traces, height, layout) {
  const axes = { xaxis: { automargin: true, ...layout.xaxis }, yaxis: { automargin: true, ...layout.yaxis } };
  Plotly.newPlot(id, traces, { height, font: FONT, showlegend: false, hovermode: "closest", margin: { l: 10, r: 10, t: 10, b: 10 }, ...axes }, { ...CONFIG, displayModeBar: false });
}

function drawInfluential() {
  const top = byInfluence.slice(0, 15).filter((j) => influence[j] > 0).reverse();
  const places = top.map((_, k) => k);
  const bars = { type: "bar", orientation: "h", x: top.map((j) => influence[j]), y: places, customdata: top, hoverinfo: "x", marker: { color: BLUE } };
  chart("influential", [bars], 340, { xaxis: { title: { text: "outgoing weight" } }, yaxis: { tickvals: places, ticktext: top.map(label) } });
  byId("influential").on("plotly_click", (event) => choose(event.points[0].customdata));
}

function drawDelay() {
  if (!data.delay) {
    byId("delay-note").textContent = data.timing;
    return;
  }
  const { from, share, tied } = data.delay;
  const [ticks, shares] = [from.map((low) => `${count(low)} to ${count(2 * low)}`), [...share]];
  if (tied > 0.002) {
    ticks.unshift("same time");
    shares.unshift(tied);
  }
  chart("delay", [{ type: "bar", x: ticks, y: shares, marker: { color: BLUE } }], 340, {
    xaxis: { type: "category", title: { text: `delay, in ${data.unit}` } },
    yaxis: { tickformat: ".0%", title: { text: "share of transmissions" } },
  });
  byId("delay-note").textContent = "Learned from the data. Each bar covers twice the span of the one before.";
}

function drawCheck() {
  if (!data.heldOut) {
    byId("check-note").textContent = "There are too few cascades to hold any out, or the model has no likelihood.";
    return;
  }
  const { gain, error, unseen, better } = data.heldOut;
  const reach = 1.2 * (Math.abs(gain) + 2 * error) + 0.01;
  const point = { x: [gain], y: [0], mode: "markers", hoverinfo: "x", error_x: { array: [2 * error] }, marker: { size: 12, color: better ? BLUE : ORANGE } };
  chart("check", [point], 110, { xaxis: { range: [-reach, reach], zerolinewidth: 2, title: { text: "gain over no edges, in log-likelihood per infection" } }, yaxis: { visible: false } });
  byId("check-note").textContent =
    `The model was fitted again without ${unseen}, and then scored on them. The bar is two standard errors. ` +
    (better ? "It lies to the right of zero: the edges help." : "The edges do not clearly help.");
}

function drawTree() {
  const { name, size, node, time, parent, chance } = data.tree;
  const [depth, row] = [[], []];
  let rows = 0;
  const place = (e, level) => {
    const children = node.map((_, k) => k).filter((k) => parent[k] === e);
    children.forEach((child) => place(child, level + 1));
    [depth[e], row[e]] = [level, children.length ? (row[children[0]] + row[children.at(-1)]) / 2 : rows++];
  };
  node.forEach((_, e) => parent[e] < 0 && place(e, 0));
  const links = (sure) => node.map((_, e) => e).filter((e) => parent[e] >= 0 && chance[e] >= 0.9 === sure).map((e) => [[depth[parent[e]], row[parent[e]]], [depth[e], row[e]]]);
  const cause = (e) => (parent[e] < 0 ? "from outside" : `from ${inert(names[node[parent[e]]])}`);
  const points = {
    x: depth, y: row, mode: "markers+text", textposition: "top center", text: node.map(label), hoverinfo: "text", cliponaxis: false,
    hovertext: node.map((j, e) => `${inert(names[j])} at ${time[e]}: ${cause(e)}, probability ${chance[e]}`),
    marker: { size: 9, color: parent.map((e) => (e < 0 ? ORANGE : BLUE)) },
  };
  chart("tree", [arrows(links(true), "#444"), arrows(links(false), "#c4c4c4"), points], 90 + 30 * rows, {
    xaxis: { range: [-0.4, Math.max(...depth, 1) + 0.4], dtick: 1, zeroline: false, title: { text: "generation" } },
    yaxis: { visible: false, range: [rows - 0.5, -1] },
  });
  const part = size > node.length ? `the first ${node.length} of its ${count(size)} events` : `${size} events`;
  byId("tree-note").textContent = `Cascade ${name}, ${part}. Orange nodes began it or came from outside. A dark arrow has probability 0.9 or more.`;
}

byId("explorer").hidden = byId("influential-box").hidden = !data.nEdges;
if (data.nEdges) {
  setUpNetwork();
  drawInfluential();
}
drawDelay();
drawCheck();
drawTree();
document.body.dataset.ready = "yes";
