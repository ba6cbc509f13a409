// The lists beside the map: a node's edges or the strongest of all, each with its numbers in words.
const MORE_ROWS = 100;
const firstRows = () => (narrowScreen.matches ? 5 : 20);

function numbersOf(edge) {
  let text = `weight ${edges.weight[edge]}`;
  if (edges.weight_low) {
    text += ` (${edges.weight_low[edge] ?? "?"} to ${edges.weight_high[edge] ?? "?"})`;
  }
  if (edges.probability) {
    const probability = edges.probability[edge];
    text += `, probability ${probability < 1 ? probability : "> 0.999"}`;
  }
  const delay = data.why.edges[edge]?.delay ?? edges.delay?.[edge] ?? null;
  if (delay !== null) {
    text += `, delay ${delay}`;
  }
  const sign = inhibits(edge) ? [element("b", "", "inhibits"), ": "] : [];
  const why = button("why", "Why?", () => openEdge(edge));
  why.setAttribute("aria-label", `Why ${names[edges.source[edge]]} to ${names[edges.target[edge]]}?`);
  return element("div", "numbers", ...sign, text, why);
}

// Names are often numbers themselves, so no count stands next to one.
function countsOf(edge) {
  const [soon, preposition, noun] = data.isLog ? ["shortly ", "on", "occasion"] : ["", "in", "cascade"];
  const expected = edges.expected_by_chance[edge];
  const byChance = expected < 0.01 ? "under 0.01" : number(expected);
  return element(
    "div",
    "note counts",
    nodeName(edges.source[edge]),
    ` came ${soon}before `,
    nodeName(edges.target[edge]),
    ` ${preposition} ${counted(edges.source_first[edge], noun)} (${byChance} by chance),`,
    ` ${soon}after it ${preposition} ${number(edges.target_first[edge])},`,
    ` and at the same time ${preposition} ${number(edges.tied[edge])}.`,
  );
}

// `ends` gives the names that head an edge's row.
function edgeRow(edge, ends) {
  const row = element("li", "", element("div", "ends", ...ends(edge)), numbersOf(edge));
  if (edges.source_first) {
    row.append(countsOf(edge));
  }
  return row;
}

function edgeList(title, all, ends) {
  const passing = likely(all);
  const nHidden = all.length - passing.length;
  let heading = `${title}: ${number(passing.length)}`;
  if (nHidden) {
    heading += `, and ${number(nHidden)} hidden below probability ${leastProbability().toFixed(2)}`;
  }

  const list = element("ul", "");
  const more = button("more", "", () => {
    const firstNew = list.children.length;
    addRows(MORE_ROWS);
    list.children[firstNew].querySelector("button").focus();
  });
  function addRows(n) {
    const listed = list.children.length;
    list.append(...passing.slice(listed, listed + n).map((edge) => edgeRow(edge, ends)));
    const left = passing.length - list.children.length;
    more.textContent = `Show ${Math.min(left, MORE_ROWS)} more`;
    more.hidden = left === 0;
  }
  addRows(firstRows());
  return [element("h4", "", heading), list, more];
}

function legend() {
  const sentences = [`A weight is ${data.weightIs}.`];
  if (edges.weight_low) {
    sentences.push("Its 90% interval is in brackets.");
  }
  if (edges.probability) {
    sentences.push("The probability is that the edge exists.");
  }
  if (data.why.edges.length || edges.delay) {
    sentences.push("The delay is the edge's median.");
  }
  if (edges.source_first) {
    sentences.push("“By chance” is the count expected if there were no edges.");
  }
  return sentences.join(" ");
}

function listsOfNode(node) {
  const mutual = mutualWith(node);
  const ends = (edge) => {
    const neighbour = otherEnd(edge, node);
    const mark = mutual.has(neighbour) ? [" ", element("span", "note name", "both ways")] : [];
    return [nodeButton(neighbour), ...mark];
  };
  const lists = groupsOf(node).flatMap(({ title, all }) => edgeList(title, all, ends));
  return [element("h3", "", names[node]), ...lists];
}

function listOfAll() {
  const ends = (edge) => [nodeButton(edges.source[edge]), linkOf(edge), nodeButton(edges.target[edge])];
  return edgeList(`${data.noEvidence ? "Candidates" : "Edges"}, strongest first`, allEdges, ends);
}

function drawLists(chosen) {
  byId("node").replaceChildren(...(chosen === null ? listOfAll() : listsOfNode(chosen)));
  byId("node").scrollTop = 0;
}
