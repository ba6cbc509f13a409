"""The fading model, for cascades that differ in popularity, come in waves, and whose influence wears off.

    hazard of j in cascade c at t = s_c(t) (g_c mu_j + sum over earlier i of theta_ij k(t - t_i) r(events since i))

The tempo s_c(t) is left free, so only who is next counts: this is Cox's partial likelihood. Given the pace
w = 1 / (total hazard) at each event, every node is again a problem of its own, with hits and exposures.

waves       events grouped by tied times
fade        k and r, and how they are learned
contacts    where the two nodes of each tracked pair meet, and the sums over them
race        the state that alternates with an estimator: pace, background, popularity and fade
screen      which pairs are worth tracking
likelihood  a fitted model on other cascades
"""
