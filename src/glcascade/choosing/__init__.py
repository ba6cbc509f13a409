"""What is chosen for the user, and the held-out check of the result.

setup     settles model, method, clock and background
model     which model the cascades call for
adequacy  whether the simpler models leave something out
held_out  whether the edges predict cascades that the fit has not seen
"""
