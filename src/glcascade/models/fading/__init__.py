"""The fading model, for cascades that differ in popularity, come in bursts, and whose influence wears off.

    hazard of j in c at t = s_c(t) p_j(t) (g_c mu_j + sum over earlier i of theta_ij k(t - t_i) r(events since i))

The baseline hazard s_c(t) is left free, so only who is next counts: this is Cox's partial likelihood, with a gamma
frailty g_c on the background. The presence p_j(t) is learned first, and is one if times have no calendar. Given
Breslow's estimate of s, each node is a problem of its own.

model               its side of the protocol, and its simulator
risk_sets           one for each distinct time of a cascade, with Efron's handling of ties
fade                k and r, and how they are learned
cooccurrences       where both nodes of a tracked pair are in a cascade, and the sums over those
links               for each tracked pair, the events of its target that its source may have caused
calendar            each node's presence at each risk set
present_edges       the edges' sums over risk sets, with presence
background/         audiences, nodes that come early or late, and hidden sources
partial_likelihood  everything but theta: baseline hazard, background, frailty and fade
network             the messages on the links, in blocks of nodes
screen              which pairs are worth tracking
estimators/         theta, in alternation with the rest; the mean of several runs; chances of transmission
likelihood          a fitted model on other cascades
"""

from glcascade.models.fading.model import FADING as FADING
