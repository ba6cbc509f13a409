// Draw the parts of the page that this fit has something for.
byId("details").open = !narrowScreen.matches; // on a phone it would fill several screens
if (data.nEdges) {
  setUpExplorer();
}
if (!data.noEvidence) {
  drawInfluential();
  drawDelay();
  drawTree();
}
drawCheck();
document.body.dataset.ready = "yes";
