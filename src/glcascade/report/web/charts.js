// The charts below the explorer.
const INFLUENTIAL_SHOWN = 15;
const SURE = 0.9; // from this probability, an arrow of the tree is dark
const GENERATION_WIDTH = 130; // pixels, at the most that a label of the tree needs

// No chart can be dragged or zoomed, so a swipe over one scrolls the page.
function chart(id, traces, height, { xaxis, yaxis }) {
  const layout = {
    height,
    xaxis: { automargin: true, fixedrange: true, ...xaxis },
    yaxis: { automargin: true, fixedrange: true, ...yaxis },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    font: FONT,
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
  };
  Plotly.newPlot(id, traces, layout, { ...CONFIG, displayModeBar: false });
}

// These bars are plain elements, so that names stay whole and the keyboard reaches them.
function drawInfluential() {
  byId("influential-box").hidden = false;
  const leaders = byInfluence.slice(0, INFLUENTIAL_SHOWN).filter((node) => influence[node] > 0);
  for (const node of leaders) {
    const bar = element("div", "bar");
    bar.style.width = `${(100 * influence[node]) / influence[leaders[0]]}%`;
    bar.addEventListener("click", () => showNode(node));
    byId("influential").append(element("div", "", nodeButton(node)), bar, element("div", "note", `${influence[node]}`));
  }
}

function drawDelay() {
  byId("delay-box").hidden = false;
  if (!data.delay) {
    byId("delay-note").textContent = data.timing;
    return;
  }
  const { from, share, tied } = data.delay;
  const ticks = from.map((low, k) => `${number(low)} to ${number(from[k + 1] ?? 2 * low)}`);
  const shares = [...share];
  if (tied > 0.002) {
    ticks.unshift("same time");
    shares.unshift(tied);
  }
  chart("delay", [{ type: "bar", x: ticks, y: shares, marker: { color: COLOURS.blue } }], 340, {
    xaxis: { type: "category", title: { text: `delay, in ${inert(data.unit)}` } },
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
  const point = {
    x: [gain],
    y: [0],
    mode: "markers",
    hoverinfo: "x",
    error_x: { array: [2 * error] },
    marker: { size: 12, color: better ? COLOURS.blue : COLOURS.orange },
  };
  chart("check", [point], 110, {
    xaxis: { range: [-reach, reach], zerolinewidth: 2, title: { text: "gain over no edges" } },
    yaxis: { visible: false },
  });
  const verdict = better ? "It lies to the right of zero: the edges help." : "The edges do not clearly help.";
  byId("check-note").textContent =
    `The model was fitted again without ${unseen}, and then scored on them. ` +
    `The gain is in log-likelihood per infection, and the bar is two standard errors. ${verdict}`;
}

// Each event's generation as x, and its row as y. A leaf has a row of its own, and a parent sits amid its children.
function treePlaces(events) {
  const { parent } = data.tree;
  const places = [];
  let nRows = 0;
  function place(event, generation) {
    const children = events.filter((other) => parent[other] === event);
    children.forEach((child) => place(child, generation + 1));
    if (children.length) {
      places[event] = { x: generation, y: (places[children[0]].y + places[children.at(-1)].y) / 2 };
    } else {
      places[event] = { x: generation, y: nRows };
      nRows += 1;
    }
  }
  events.filter((event) => parent[event] < 0).forEach((root) => place(root, 0));
  return { places, nRows };
}

// An event with no cause and no effect would take a row and show nothing, so it is drawn only if all are such.
function treeEvents() {
  const { parent } = data.tree;
  const events = parent.map((_, event) => event);
  const linked = events.filter((event) => parent[event] >= 0 || parent.includes(event));
  return linked.length ? linked : events;
}

function treeNote(nDrawn) {
  const { name, size, node } = data.tree;
  const part = size > node.length ? `the first ${node.length} of its ${number(size)} events` : counted(size, "event");
  const sentences = [`${data.isLog ? "Stream" : "Cascade"} ${name}, ${part}.`];
  if (nDrawn < node.length) {
    sentences.push(`Not drawn: ${node.length - nDrawn} that came from outside and caused no other.`);
  }
  sentences.push(
    "Orange nodes began it or came from outside.",
    `A dark arrow has probability ${SURE} or more.`,
    "Point at a node, or tap it, for its time.",
  );
  return sentences.join(" ");
}

function treeHoverText(event) {
  const { node, time, parent, chance } = data.tree;
  const described = (e) => inert(`${names[node[e]]} at ${time[e]}`);
  const cause = parent[event] < 0 ? "outside" : described(parent[event]);
  return `${described(event)}<br>from ${cause}<br>probability ${chance[event]}`;
}

function drawTree() {
  byId("tree-box").hidden = false;
  const { node, parent, chance } = data.tree;
  const events = treeEvents();
  const { places, nRows } = treePlaces(events);
  const caused = events.filter((event) => parent[event] >= 0);
  const link = (event) => [places[parent[event]], places[event]];
  const sure = arrows(caused.filter((event) => chance[event] >= SURE).map(link), { colour: "#444" });
  const unsure = arrows(caused.filter((event) => chance[event] < SURE).map(link), { colour: COLOURS.grey });
  const labels = events.map((event) => shortened(names[node[event]], GENERATION_WIDTH));
  const points = {
    x: events.map((event) => places[event].x),
    y: events.map((event) => places[event].y),
    mode: "markers+text",
    text: labels.map(inert),
    textposition: "top center",
    hovertext: events.map(treeHoverText),
    hoverinfo: "text",
    cliponaxis: false,
    marker: { size: 9, color: events.map((event) => (parent[event] < 0 ? COLOURS.orange : COLOURS.blue)) },
  };

  // A tree that is too deep for the screen scrolls sideways, or its labels would cover each other.
  const depth = Math.max(...points.x, 1);
  const widestLabel = Math.max(...labels.map(textWidth), 30);
  byId("tree").style.minWidth = `${(depth + 1) * (widestLabel + 10)}px`;
  chart("tree", [sure, unsure, points], 90 + 30 * nRows, {
    xaxis: { range: [-0.5, depth + 0.5], dtick: 1, zeroline: false, title: { text: "generation" } },
    yaxis: { visible: false, range: [nRows - 0.5, -1] },
  });
  byId("tree-note").textContent = treeNote(events.length);
}
