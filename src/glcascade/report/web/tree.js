// One cascade, or one incident of a log, as a tree.
const SURE = 0.9; // from this probability, an arrow of the tree is dark
const GENERATION_WIDTH = 130; // pixels, at the most that a label of the tree needs

let tree;

// Each event's generation as x, and its row as y. A leaf has a row of its own, and a parent sits amid its children.
function treePlaces(events) {
  const { parent } = tree;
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
  const { parent } = tree;
  const events = parent.map((_, event) => event);
  const linked = events.filter((event) => parent[event] >= 0 || parent.includes(event));
  return linked.length ? linked : events;
}

function treeNote(nDrawn) {
  const { name, size, node } = tree;
  const part = size > node.length ? `the first ${node.length} of its ${number(size)} events` : counted(size, "event");
  const sentences = [`${data.isLog ? "An incident in stream" : "Cascade"} ${name}, ${part}.`];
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
  const { node, time, parent, chance } = tree;
  const described = (e) => inert(`${names[node[e]]} at ${time[e]}`);
  const cause = parent[event] < 0 ? "outside" : described(parent[event]);
  return `${described(event)}<br>from ${cause}<br>probability ${chance[event]}`;
}

function drawTree() {
  tree = data.trees[byId("tree-choice").selectedIndex];
  const { node, parent, chance } = tree;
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

function treeOption({ name, size, node, time, parent }) {
  const root = Math.max(parent.indexOf(-1), 0);
  const start = `${shortened(names[node[root]], GENERATION_WIDTH)} at ${time[root]}`;
  const where = `${data.isLog ? "stream" : "cascade"} ${shortened(name, GENERATION_WIDTH)}`;
  return new Option(`${where}: ${counted(size, "event")}, from ${start}`);
}

function setUpTrees() {
  byId("tree-box").hidden = false;
  if (data.isLog) {
    byId("tree-title").textContent = "An incident, as its likeliest tree";
  }
  const choice = byId("tree-choice");
  choice.append(...data.trees.map(treeOption));
  const misfits = data.trees.map(({ parent }) => Math.abs(parent.filter((cause) => cause >= 0).length - data.treeSize));
  choice.selectedIndex = misfits.indexOf(Math.min(...misfits));
  choice.addEventListener("change", drawTree);
  drawTree();
}
