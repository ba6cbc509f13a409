"""The estimators of the fading model. Both alternate an update of theta with one of all other parameters.

plan      fits the model with no edges.
fit_node  screens one node's candidates against it.
merge     alternates, and screens again as the fit improves.
"""
