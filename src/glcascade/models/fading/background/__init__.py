"""The hazard from outside the network, rich enough to explain likeness between nodes without edges.

    g_c (sum over audiences k of pi_ck mu_kj) b_j(age of the cascade) + the hazard from hidden sources

Cascade c has a frailty g_c and a Dirichlet mixture pi_c of audiences. Node j has a rate mu_kj in each audience, and
tends to come early or late by b_j.

parameters      what a fit keeps of this
exposure        its sums over risk sets
tiles           how nodes and events are cut into blocks, which may be on workers
rates           mu and b, in those blocks
rate_block      one block's part in learning them
audiences       how pi and mu are learned
audience_block  one block's part in that
gibbs           the sampler behind it
timing          how b is learned
learning        one step for all of them
hidden/         sources that nobody recorded, each of which reaches a group of nodes at once
filtering       new cascades, whose g and pi are estimated from their earlier events
alone           the background with no edges, and the shapes of it that are worth trying
"""
