"""What a fit is used for.

network      later cascades, brought onto the fit's nodes, unit and clock
prediction   who is next
precedents   what similar cascades say of that
attribution  who infected whom
ancestry     the same with no cycle among tied events
evidence     what the fitted events say about one pair; durations puts lengths of time into words
incidents    events, grouped into trees
forecast     how cascades would spread, by simulation
sizes        how big they will get: growth, from snapshots, for cascades; next_stretch for a log; each by a forest
reach        who matters, by the sets of reverse_reachable
muting       a fit in which some nodes infect nobody
saving       the fit in a file
read_only    its matrix, guarded against edits
"""
