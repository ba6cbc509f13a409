# Each figure and the tables it shows. A group is a module of glcascade.study.plots, and a figure one of
# its functions; the caption is workflow/report/FIGURE.rst.
replication:
  panel_a: [recovery]
  panel_b: [recovery]
  panel_c: [lambda]
  panel_d: [recovery]
  panel_e: [recovery]
  panel_f: [recovery]
  runtime_nodes: [runtime]
  runtime_cascades: [runtime]
sweeps:
  recovery_f1: [recovery]
  recovery_l2: [recovery]
  lambda_sweep: [lambda]
  other_models: [recovery]
  topologies: [topologies]
  recovered_graph: [picture]
theory:
  score_bound: [score_trials]
  error_bound: [error_trials]
  tail_mass: [error_trials]
  gamma_bracket: [gamma]
  binning_bias: [link_trials]
  scaling_collapse: [scaling, search_inverse-s, search_fixed, search_cascades]
  scaling_floor: [scaling]
extensions:
  posterior_f1: [beyond]
  calibration: [calibration]
  refinements: [refinements]
  threshold_model: [threshold]
  chosen_sources: [chosen_sources]
