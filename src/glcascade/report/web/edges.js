// Each node's edges, and which of them the slider lets through. Edges are strongest first, and so are all these lists.
const EDGE = data.noEvidence ? "candidate" : "edge";
const allEdges = edges.source.map((_, edge) => edge);
const into = names.map(() => []);
const outOf = names.map(() => []);
for (const edge of allEdges) {
  into[edges.target[edge]].push(edge);
  if (data.undirected) {
    into[edges.source[edge]].push(edge);
  } else {
    outOf[edges.source[edge]].push(edge);
  }
}

const leastProbability = () => byId("slider").valueAsNumber;
const inhibits = (edge) => edges.weight[edge] < 0;
const linkOf = (edge) => (data.undirected ? " – " : inhibits(edge) ? " ⊣ " : " → ");
const otherEnd = (edge, node) => (edges.source[edge] === node ? edges.target[edge] : edges.source[edge]);

function likely(list) {
  const least = leastProbability();
  return edges.probability ? list.filter((edge) => edges.probability[edge] >= least) : list;
}

// A node's edges in groups, as the map and the lists both show them. `side` is -1 for the left of the map.
function groupsOf(node) {
  const titled = (title) => (data.noEvidence ? `Candidate ${title.toLowerCase()}` : title);
  if (data.undirected) {
    return [{ title: titled("Neighbours"), all: into[node], side: 1, colour: COLOURS.blue }];
  }
  return [
    { title: titled("Parents"), all: into[node], side: -1, colour: COLOURS.green },
    { title: titled("Children"), all: outOf[node], side: 1, colour: COLOURS.blue },
  ];
}

// The nodes that are both a parent and a child of this one.
function mutualWith(node) {
  const parents = new Set(likely(into[node]).map((edge) => edges.source[edge]));
  const children = likely(outOf[node]).map((edge) => edges.target[edge]);
  return new Set(children.filter((child) => parents.has(child)));
}
