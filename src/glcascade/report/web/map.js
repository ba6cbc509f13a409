// The map: an overview of the network, or one node between its parents and its children.
// A view has `points` (node, x, y, colour, label, labelAt), `segments` (from, to, edge), `headings` and a `note`.
const REACH = 1.15; // both axes run from -REACH to REACH, until the reader zooms
const LABEL_WIDTH = 150; // pixels, in the overview
const LABEL_HEIGHT = 17;
const POINTS_TRACE = 2;
const NEAR_NODE = 12; // pixels, within which a click means the node
const NEAR_EDGE = 7;
const mostInfluence = Math.max(influence[byInfluence[0]], 1e-9);
const HALO = "0 0 2px white, 0 0 2px white, 0 0 2px white"; // keeps a label legible over dots and lines
const neighboursDrawn = () => (narrowScreen.matches ? 20 : 30); // on each side: as many rows as the map has room for

let view;

function overview() {
  const colour = data.noEvidence ? COLOURS.grey : COLOURS.blue;
  const points = data.map.nodes.map((node, k) => ({ node, x: data.map.x[k], y: data.map.y[k], colour }));
  const pointOf = new Map(points.map((point) => [point.node, point]));
  const drawn = new Set();
  for (const node of data.map.nodes) {
    const onMap = likely(into[node]).filter((edge) => pointOf.has(otherEnd(edge, node)));
    const strongest = data.map.whole ? onMap : onMap.slice(0, data.parentsShown);
    strongest.forEach((edge) => drawn.add(edge));
  }
  const segments = [...drawn].map((edge) => [pointOf.get(edges.source[edge]), pointOf.get(edges.target[edge]), edge]);
  labelWhereThereIsRoom(points, [-REACH, REACH], [-REACH, REACH]);
  const relatives = data.undirected ? "neighbours" : "parents";
  const rule = data.map.whole ? "" : `: each node's strongest ${data.parentsShown} ${relatives}`;
  const note =
    `Showing ${number(points.length)} of ${counted(names.length, "node")} and ${number(drawn.size)} of ` +
    `${counted(likely(allEdges).length, EDGE)}${rule}. Choose a node or an edge, or search. ` +
    "Zoom with + or with Ctrl and the wheel to see more names, and then drag to move.";
  return { points, segments, headings: [], note, zooms: true };
}

// The most influential nodes get their labels first, and a label that would cover another is left out.
function labelWhereThereIsRoom(points, [left, right], [bottom, top]) {
  const { width, height } = byId("network").getBoundingClientRect();
  const taken = [];
  for (const point of [...points].sort((a, b) => influence[b.node] - influence[a.node])) {
    const label = shortened(names[point.node], LABEL_WIDTH);
    const x = (width * (point.x - left)) / (right - left);
    const y = (height * (point.y - bottom)) / (top - bottom);
    const box = { x, y, half: 4 + textWidth(label) / 2 };

    // The edge of the map must not cut a label, since what is left may be another node's name.
    point.labelAt = "top center";
    if (x < box.half) {
      point.labelAt = "top right";
      box.x += box.half;
    } else if (x > width - box.half) {
      point.labelAt = "top left";
      box.x -= box.half;
    }

    const inView = x >= 0 && x <= width;
    const covers = (other) =>
      Math.abs(box.x - other.x) < box.half + other.half && Math.abs(box.y - other.y) < LABEL_HEIGHT;
    point.label = "";
    if (inView && !taken.some(covers)) {
      taken.push(box);
      point.label = label;
    }
  }
}

// A column on each side, with a row for each neighbour, so that every one has room for its label.
function neighbourhood(node) {
  const width = byId("network").getBoundingClientRect().width;
  const column = narrowScreen.matches ? 0.4 : 0.55;
  const labelWidth = (width * (REACH - column)) / (2 * REACH) - 20;
  const mutual = mutualWith(node);
  const centre = { node, x: data.undirected ? -column : 0, y: 0, colour: COLOURS.orange, label: "" };
  const points = [centre];
  const segments = [];
  const headings = [{ x: centre.x, y: 0, yshift: 24, text: shortened(names[node], (width * column) / REACH - 30) }];
  const notes = [];

  for (const { title, all, side, colour } of groupsOf(node)) {
    const passing = likely(all);
    const drawn = passing.slice(0, neighboursDrawn());
    const rowHeight = Math.min(0.25, 1.9 / drawn.length);
    drawn.forEach((edge, row) => {
      const neighbour = otherEnd(edge, node);
      const point = {
        node: neighbour,
        x: side * column,
        y: rowHeight * ((drawn.length - 1) / 2 - row) - 0.1,
        colour: mutual.has(neighbour) ? COLOURS.purple : colour,
        label: shortened(names[neighbour], labelWidth),
        labelAt: side < 0 ? "middle left" : "middle right",
      };
      points.push(point);
      segments.push(side < 0 ? [point, centre, edge] : [centre, point, edge]);
    });
    headings.push({ x: (side * REACH) / 2, y: 0.93, text: `${title}: ${number(passing.length)}` });
    if (drawn.length < passing.length) {
      notes.push(`${title}: the strongest ${drawn.length} of ${number(passing.length)} are drawn.`);
    }
  }
  if (mutual.size) {
    notes.push("A purple node is both a parent and a child.");
  }
  const note = ["Strongest at the top. Choose an edge to see why it is there.", ...notes].join(" ");
  return { points, segments, headings, note, zooms: false };
}

const pointLabels = () => view.points.map((point) => inert(point.label));
const labelPositions = () => view.points.map((point) => point.labelAt ?? "top center");

function drawMap(chosen) {
  view = chosen === null ? overview() : neighbourhood(chosen);
  const { points } = view;
  const largest = view.zooms && (narrowScreen.matches || points.length > 60) ? 7 : 12;
  const exciting = view.segments.filter(([, , edge]) => !inhibits(edge));
  const inhibiting = view.segments.filter(([, , edge]) => inhibits(edge));
  const bars = arrows(inhibiting, { colour: COLOURS.orange, dash: "dash", head: "line-ew" });
  const lines = arrows(exciting, {
    colour: COLOURS.grey,
    dash: data.noEvidence ? "dot" : "solid",
    headSize: data.undirected ? 0 : 8,
  });
  const dots = {
    x: points.map((point) => point.x),
    y: points.map((point) => point.y),
    customdata: points.map((point) => point.node),
    text: pointLabels(),
    textposition: labelPositions(),
    hovertext: points.map((point) => inert(names[point.node])),
    hoverinfo: "text",
    mode: "markers+text",
    textfont: { color: "#222", shadow: HALO },
    marker: {
      size: points.map((point) => 7 + largest * Math.sqrt(influence[point.node] / mostInfluence)),
      color: points.map((point) => point.colour),
      opacity: 1,
      line: { color: "white", width: 1 },
    },
  };
  const axis = () => ({ visible: false, range: [-REACH, REACH], fixedrange: !view.zooms });
  const annotation = (heading) => ({
    ...heading,
    text: `<b>${inert(heading.text)}</b>`,
    showarrow: false,
    bgcolor: "white",
  });
  const layout = {
    xaxis: axis(),
    yaxis: axis(),
    annotations: view.headings.map(annotation),
    margin: { l: 0, r: 0, t: 0, b: 0 },
    font: FONT,
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverdistance: NEAR_NODE,
  };
  const modeBarButtons = view.zooms ? BUTTONS : [["toImage"]];
  const config = { ...CONFIG, modeBarButtons, displayModeBar: true, scrollZoom: true };
  Plotly.react("network", [lines, bars, dots], layout, config);

  const notes = [view.note];
  if (inhibiting.length) {
    notes.push("A dashed line with a bar inhibits.");
  }
  if (allEdges.length < data.nEdges) {
    notes.push(`This page holds the strongest ${number(allEdges.length)} of ${counted(data.nEdges, EDGE)}.`);
  }
  byId("shown").textContent = notes.join(" ");
}

// Dragging moves the map only while it is zoomed in. At other times a swipe must scroll the page.
function afterZoom() {
  if (!view.zooms) {
    return;
  }
  const { xaxis, yaxis } = byId("network").layout;
  labelWhereThereIsRoom(view.points, xaxis.range, yaxis.range);
  const zoomedIn = xaxis.range[1] - xaxis.range[0] < 1.99 * REACH;
  const labels = { text: [pointLabels()], textposition: [labelPositions()] };
  Plotly.update("network", labels, { dragmode: zoomedIn ? "pan" : false }, [POINTS_TRACE]);
}

function leaveWheelToThePage(event) {
  const asksForZoom = event.ctrlKey || event.metaKey; // a pinch on a trackpad comes with ctrlKey too
  if (!asksForZoom) {
    event.stopPropagation();
  }
}

// After a tap the browser also sends a mouse click. By then the page has moved, so it would land on another node.
function preventSecondClick(event) {
  if (event.cancelable && event.target.closest(".draglayer")) {
    event.preventDefault();
  }
}

// The edge under the pointer, or null. Plotly knows only points, so this measures the distance to each line.
function edgeAt({ clientX, clientY }) {
  const box = byId("network").getBoundingClientRect();
  const [left, right] = byId("network").layout.xaxis.range;
  const [bottom, top] = byId("network").layout.yaxis.range;
  const fromPointer = (point) => ({
    x: box.left + (box.width * (point.x - left)) / (right - left) - clientX,
    y: box.top + (box.height * (top - point.y)) / (top - bottom) - clientY,
  });
  if (view.points.map(fromPointer).some(({ x, y }) => Math.hypot(x, y) <= NEAR_NODE)) {
    return null;
  }
  let nearest = { edge: null, distance: NEAR_EDGE };
  for (const [from, to, edge] of view.segments) {
    const start = fromPointer(from);
    const end = fromPointer(to);
    const dx = end.x - start.x;
    const dy = end.y - start.y;
    const along = -(start.x * dx + start.y * dy) / (dx * dx + dy * dy);
    // Edges both ways share a line, and then the one whose head is nearer wins.
    const distance = Math.hypot(start.x + along * dx, start.y + along * dy) - 0.01 * along;
    if (along >= 0 && along <= 1 && distance < nearest.distance) {
      nearest = { edge, distance };
    }
  }
  return nearest.edge;
}

function pointAtEdge(event) {
  const map = byId("network");
  const edge = edgeAt(event);
  map.classList.toggle("on-edge", edge !== null);
  map.title = edge === null ? "" : names[edges.source[edge]] + linkOf(edge) + names[edges.target[edge]];
}

// Call this once the map has been drawn.
function listenToMap() {
  const map = byId("network");
  // Plotly takes the end of a swipe for a click. The browser cancels the pointer when it starts to scroll.
  let swiped = false;
  let pressedEdge = null;
  map.addEventListener("pointerdown", (event) => {
    swiped = false;
    pressedEdge = event.target.closest(".draglayer") ? edgeAt(event) : null;
  });
  map.addEventListener("pointercancel", () => (swiped = true));
  map.on("plotly_click", (event) => {
    if (!swiped && pressedEdge === null) {
      showNode(event.points[0].customdata);
    }
  });
  map.addEventListener("click", () => {
    if (!swiped && pressedEdge !== null) {
      openEdge(pressedEdge);
    }
    pressedEdge = null;
  });
  map.addEventListener("mousemove", pointAtEdge);
  map.addEventListener("touchend", preventSecondClick);
  map.on("plotly_relayout", afterZoom);
  map.addEventListener("wheel", leaveWheelToThePage, { capture: true, passive: true });
}
