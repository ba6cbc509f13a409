"""What is chosen for the user, and the held-out check of the result.

setup     settles model, method, clock and background
model     which model the cascades call for
adequacy  whether the simpler models leave something out
rivals    whether they predict better than the fading model and its background
verdict   what the check means for the list of edges
held_out  whether the edges predict cascades that the fit has not seen
"""
