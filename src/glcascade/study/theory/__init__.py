"""Trials of the source paper's theory.

Each function returns a row per trial, with the columns that `claims.evidence.bound_evidence` reads:
check, regime, observed and bound, and where they apply loose_bound, trivial, hypotheses and promised.
"""
