"""The Hawkes model, for logs in which nodes fire again and again. Each cascade is a stream, such as a device.

    rate of j in stream s at t = p_j(t) f_sj (mu_j + a_j C(t) + b_j A_j(t)) + c_j S_j(t)
                                 + p_j(t) sum over earlier (i, t') of theta_ij k(t - t')

C sums a curve over all recent events, A_j over those of nodes like j, and S_j over j's own. So storms, rhythms and a
node's repeats have terms of their own, and an edge is what one node adds beyond them. Each curve is constant on bins
of log delay, and k integrates to one, so theta is the number of events that one event causes. p_j is the node's
presence, scaled to be one when it is usually there. A node that has just fired is there, so S_j goes without it.

echoes      C, A and S
log         the events, the bins, and sums over the events before each one
exposure    the integrals of those over time, with the presence
poisson     the likelihood of a rate that is linear in its coefficients
node        one node's coefficients, given the curves
audiences   which nodes are alike
mixture     the weights of edges, and of pairs with none
curves      the curves, learned from a sample of nodes
contacts    many faint ties, where too few events come from each for a network to be learned
estimators  from each node's fit to edges
rates       a fitted model on events that it may not have seen
branching   simulation
"""

from glcascade.models.hawkes.model import HAWKES

__all__ = ["HAWKES"]
