"""Hidden sources: something unrecorded that reaches one group of nodes at once, at any moment of a cascade.

    hazard of j from outside = g_c mu_j + sum over hidden sources k of q_k(t) a_kj

Source k is a two-state Markov chain, on or off, and q_k(t) is the chance that it is on, given the earlier events. While
it is on, each of its members j has the rate a_kj. This is not a clique of edges: a member's event raises q_k only if
nothing else explains it, and further events cannot raise it above one.

sources   their parameters, and the filter that gives q
groups    which groups of nodes are worth trying
learning  how the parameters are learned, beside the rest of the background
"""
