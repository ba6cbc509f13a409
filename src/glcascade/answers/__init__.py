"""What a fit is used for.

network      later cascades, brought onto the fit's nodes, unit and clock
prediction   who is next
precedents   what similar cascades say of that
attribution  who infected whom
forecast     how cascades would spread
saving       the fit in a file
read_only    its matrix, guarded against edits
"""
