"""Figures: a function each, from tidy tables to a matplotlib figure. workflow/config/figures.yaml lists them."""
