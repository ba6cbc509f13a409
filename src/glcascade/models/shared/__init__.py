"""What several models use: simulators, and the answers that follow from the generalized linear form."""
