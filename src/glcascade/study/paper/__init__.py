"""The paper: its generated numbers and tables, and its compilation."""
