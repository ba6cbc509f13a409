"""The Hawkes model, for logs in which nodes fire again and again. Each cascade is a stream, such as a device.

    rate of j in stream s at t = I_j(t) [ p_j(t) f_sj (mu_j + a_j C(t) + b_j A_j(t)) + c_j S_j(t)
                                          + p_j(t) sum over earlier (i, t') and shapes h of theta_ijh k_h(t - t') ]

C sums a curve over all recent events, A_j over those of nodes like j, and S_j over j's own. So storms, rhythms and a
node's repeats have terms of their own, and an edge is what one node adds beyond them. Each curve is constant on bins
of log delay, and each k integrates to one, so theta is the number of events that one event causes. p_j is the node's
presence, scaled to be one when it is usually there. A node that has just fired is there, so S_j goes without it.
I_j is the chance that no inhibiting edge blocks the event.

The data
    bins           of delay, with one for ties if times are rounded
    sums           kernels that sum over the events before each moment
    echo_sums      the same for the echoes
    log            the events, with those sums and their integrals over time
    packets        the same events on the grid of the presence
    exposure       one node's integrals, with its presence
    after_sources  those over the time after each source's events
    echoes         C, A and S

Each node's fit
    poisson        the likelihood of a rate that is linear in its coefficients
    node           one node's coefficients, given the curves
    placing        where the fits run: on threads, or on workers
    screening      the links that it lacks
    audiences      which nodes are alike
    shapes         which k there are, and which of them stand for shared input
    curve_step     the curves, given some nodes' coefficients
    curves         all curves, learned from a sample of nodes
    rare           the nodes that a draft does not fit
    pair_rows      a node's fit as a row for each source

From those fits to edges
    estimators     the posterior, and the l1 penalty
    network        the steps of the posterior
    mixture        the weights of edges, and of pairs with none
    mirror         each pair's events that follow one another, in either order
    direction      each pair against its mirror image
    dips           the window in which inhibition acts
    inhibition     the edges that inhibit
    contacts       many faint ties, where too few events come from each for a network to be learned
    merging        the parameters that result

A fitted model
    parameters     all but the pairs
    links          the pairs, by shape
    target         one node's rate
    blocking       I, and its integral
    expected       the integral of many nodes' rates
    reaching       the part of that which follows their presence
    rates          likelihood, causes and who is next, on events that it may not have seen
    delays         what it says of delays
    wording        its lines of the summary
    branching      simulation
    forecast       simulation from a fit
"""

from glcascade.models.hawkes.model import HAWKES

__all__ = ["HAWKES"]
