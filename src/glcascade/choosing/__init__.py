"""What is chosen for the user, and the held-out check of the result.

setup         settles model, method, clock and background
options       what the options mean under one model, or why it cannot take them
model         which models are compared
repeats       whether repeats are noise, or make the data a log
comparison    candidates, fitted on the same folds and scored on the same held-out events
held_out      whether a fit's edges predict cascades that it has not seen
whole_span    the same on blocks from the whole span, where the latest fifth says no
single_nodes  whether one node alone spoils that check, or passes it
change        whether the network changed, and about when
verdict       what the check means for the list of edges and their probabilities
"""
