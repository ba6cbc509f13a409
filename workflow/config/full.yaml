# Every grid of the study. schema.yaml describes each key; quick.yaml overrides some of them.
seed: 2015
n_seeds: 5
pdflatex: auto

# Overrides of a graph family's size. Empty means the source paper's size.
sizes: {}

# A sweep simulates cascades on some graphs, fits estimators, and adds its rows to one table.
sweeps:
  recovery:
    table: recovery
    graphs: &source [barabasi-albert, watts-strogatz, watts-strogatz-30, holme-kim, kronecker]
    variants: [sparse, approx]
    tune_thresholds: true
    cascades: [100, 500, 1000, 2000, 5000]
    methods: &four [sparse-mle, mle, lasso, greedy]
  p-init:
    table: recovery
    graphs: &degrees [watts-strogatz, watts-strogatz-30]
    p_init: [0.01, 0.03, 0.1, 0.2, 0.3, 0.5]
    cascades: [500]
    methods: *four
  voter:
    table: recovery
    model: voter
    options: { horizon: 10 }
    graphs: [watts-strogatz]
    size: &small { nodes: 100, degree: 4 }
    cascades: &few [100, 200, 500, 1000]
    methods: *four
  cice:
    table: recovery
    model: cice
    options: { eps: 0.1, horizon: 3 }
    graphs: [watts-strogatz]
    size: *small
    cascades: *few
    methods: *four
  logistic:
    table: recovery
    model: logistic
    options: { t: 4 }
    weight_scale: 5
    graphs: [watts-strogatz]
    size: *small
    cascades: *few
    methods: *four
  lambda:
    table: lambda
    graphs: [barabasi-albert, watts-strogatz, holme-kim, kronecker]
    cascades: [1000]
    methods: *four
    constants: [2, 1, 0.5, 0.25, 0.1, 0.05, 0.025, 0.01, 0.003, 0.001]
  topologies:
    table: topologies
    graphs: [karate-club, les-miserables, florentine-families]
    cascades: [50, 100, 200, 500, 1000]
    methods: *four
  reciprocal-sparse:
    table: beyond
    tune_thresholds: true
    graphs: [watts-strogatz]
    cascades: [100, 150, 250, 350, 500]
    methods: &ablation [mle, sparse-mle, posterior, no-clustering, no-reciprocity, flat-prior]
    up_to: { no-clustering: 250, no-reciprocity: 250, flat-prior: 250 }
  reciprocal-middle:
    table: beyond
    tune_thresholds: true
    graphs: [watts-strogatz-30]
    cascades: [250, 500, 1000, 2000]
    methods: [mle, sparse-mle, posterior]
    up_to: { posterior: 1000 }
  reciprocal-dense:
    table: beyond
    tune_thresholds: true
    graphs: [barabasi-albert]
    cascades: [500, 1000, 2000, 4000]
    methods: *ablation
    up_to: { posterior: 2000, no-clustering: 1000, no-reciprocity: 1000, flat-prior: 1000 }
  directed:
    table: beyond
    tune_thresholds: true
    graphs: [one-way, kronecker]
    cascades: [100, 250, 500, 1000]
    methods: [mle, sparse-mle, posterior]
  weak-edges:
    table: beyond
    tune_thresholds: true
    graphs: [watts-strogatz]
    size: { nodes: 150 }
    variants: [approx]
    cascades: [1000]
    methods: [sparse-mle, posterior, strong-only]
  wrong-model:
    table: beyond
    tune_thresholds: true
    model: logistic
    fitted_model: ic
    options: { t: 4 }
    weight_scale: 5
    graphs: [watts-strogatz]
    size: *small
    cascades: [200]
    methods: [sparse-mle, posterior]
  continuous:
    table: beyond
    tune_thresholds: true
    model: cice
    options: { horizon: 3 }
    graphs: [one-way]
    size: { nodes: 100, edges: 400 }
    cascades: [100]
    methods: [sparse-mle, posterior]
  refinements:
    table: refinements
    graphs: &three [watts-strogatz, watts-strogatz-30, barabasi-albert]
    cascades: [250, 500, 1000]
    methods: [sparse-mle, adaptive, refit]
  intervals:
    table: intervals
    graphs: *three
    cascades: [500, 1500, 5000]
    methods: [debiased]
  threshold:
    table: threshold
    model: threshold
    options: { t: 0.8 }
    p_init: [0.15]
    graphs: [watts-strogatz]
    size: { nodes: 50, degree: 4 }
    cascades: [100, 200, 500, 1000]
    methods: [sparse-mle, greedy]

picture: { graph: karate-club, n_cascades: 100, method: sparse-mle, seed: 0 }

# Timings have the whole machine to themselves, so they get fewer seeds.
timed_seeds: 3
runtime:
  attachments: 30
  p_init: 0.15
  lam: 0.1
  nodes: [100, 200, 400]
  at_cascades: 500
  cascades: [500, 1000, 2000, 4000, 8000]
  at_nodes: 100

posterior_time: { watts-strogatz: 250, barabasi-albert: 1000, one-way: 250 }

theory:
  trials: 100
  cascades: 20000
  eps: [0.5, 0.25, 0.125, 0.0625]
  score_n: [100, 1000, 10000, 100000]
  error_n: [1000, 10000, 100000, 1000000, 10000000]
  tails: [0, 0.01, 0.03, 0.1, 0.3]
  tail_n: 100000000
  graph_size: {}
  graph_cascades: 5000
  graph_nodes: 20
  exhaustive_n: [1, 2, 4, 6, 12, 24]

# The search for each statement's worst instance: differential evolution in each band of weights.
worst_cases: { bands: 3, population: 30, generations: 20, draws: 400 }

error_curves:
  thresholds: [1, 2, 3, 4, 6, 8, 10, 14, 20]
  cascades: [1_000, 100_000, 10_000_000, 1_000_000_000, 100_000_000_000, 10_000_000_000_000, 1_000_000_000_000_000]
  draws: 100

first_rows: { s: [1, 2], m: [128, 256, 512] }

gamma: { m: 64, n: [32, 64, 128, 256, 1024, 4096, 16384], at_s: 4, s: [2, 4, 8, 16], at_n: 16384 }

rate: { s: [2, 4, 8], m: [16, 32, 128], n: [32768, 131072, 524288] }

# Effort is measurements, or cascades in the `cascades` designs. `steps` attempts go to each level of success.
scaling:
  inverse-s:
    { design: inverse-s, model: ic, s: &s [2, 4, 8, 16, 32], m: [64, 128, 256, 512, 1024, 2048, 4096], steps: 50, max_effort: 40000 }
  screening: { design: inverse-s, model: ic, s: *s, m: &m [64, 256, 1024, 4096], steps: 30, max_effort: 40000, methods: [screening] }
  fixed: { design: fixed, model: ic, p_init: 0.0625, s: *s, m: *m, steps: 50, max_effort: 40000 }
  fixed-large: { design: fixed, model: ic, p_init: 0.0625, s: [64], m: [256, 1024], steps: 30, max_effort: 40000 }
  cascades:
    design: cascades
    model: ic
    p_init: 0.05
    s: [2, 3, 4, 6, 8, 12, 16, 24]
    m: [32, 64, 128, 256, 512, 1024]
    steps: 6
    max_effort: 10000
  cascades-inverse-s:
    { design: cascades-inverse-s, model: ic, s: [2, 4, 8, 16], m: [64, 128, 256, 1024], steps: 6, max_effort: 10000, methods: [mle, sparse-mle] }
  voter: { design: inverse-s, model: voter, s: [2, 4, 8, 16], m: &fewer [64, 128, 256, 1024], steps: 50, max_effort: 40000 }
  logistic:
    { design: inverse-s, model: logistic, s: *s, m: *fewer, steps: 50, max_effort: 40000, methods: [mle, sparse-mle] }

# Exact support on the source's graphs, for targets at these quantiles of the degree. Each of `repeats` growing sets of
# cascades is fitted at `sizes` counts in the graph's range. The theorem's chances are estimated from all of them.
any_graph:
  cascades: { watts-strogatz: [250, 4000], kronecker: [400, 24000], holme-kim: [1500, 24000], barabasi-albert: [1500, 24000] }
  p_init: 0.05
  quantiles: [0.05, 0.15, 0.25, 0.35, 0.43, 0.5]
  repeats: 9
  sizes: 7

# Exact support for the first `targets` nodes of each graph. The theorem's chances are estimated from `pilot` cascades.
whole_cascades:
  { s: [2, 3, 4, 6], m: [32, 128, 512], p_init: 0.05, targets: 5, pilot: 20000, repeats: 30, most_cascades: 512, sizes: 15 }

# Compared with the sweep `recovery`, on its graphs. Each family is followed up to so many cascades.
certified:
  p_init: 0.05
  fdr: 0.05
  most_cascades: { barabasi-albert: 16000, watts-strogatz: 2000, holme-kim: 8000, kronecker: 8000 }
  nulls: { nodes: 10, p_init: 0.2, cascades: 300, repeats: 200 }

chosen_sources:
  graph: watts-strogatz
  size: { nodes: 100, degree: 10 }
  p_init: [0.01, 0.02, 0.04, 0.08]
  batch_size: 20
  batches: 8

# For `worlds` and `confounding`, and for the baselines on both.
world_seeds: 3

# Each world's entries are changes to study.experiments.worlds.World, and methods are keys of study.sweeps.fits.ARMS.
worlds:
  size: { nodes: 200, cascades: 1000 }
  worlds:
    plain: {}
    incubation: { delay: incubation }
    heavy-tail: { delay: heavy }
    popularity: { outside: 6 }
    shocks: { outside: 6, shock: true }
    rounded: { step: 1 }
    missing: { lost: 0.3 }
    everything: { delay: heavy, outside: 6, shock: true, step: 0.1, lost: 0.15 }
    no-edges: { outside: 12, degree: 0 }
    no-edges-shocks: { outside: 12, shock: true, degree: 0 }
  methods: [default, cice-posterior]
  ablations: [no-fade, no-ties]
  ablated: [incubation, heavy-tail, rounded]

# Entries are changes to study.experiments.confounding.Tastes; or, if they have a weight, the fields of Exact;
# or, if they have zones or broadcasters, changes to study.experiments.routines.Routines.
confounding:
  size: { nodes: 200, cascades: 1000 }
  worlds:
    topics: {}
    friends: { degree: 3, within: 0.7 }
    early-birds: { focus: 0, haste: 1 }
    zones: { zones: 4 }
    broadcasts: { broadcasters: 12, degree: 3 }
    exact: { nodes: 50, cascades: 700, weight: 0.3 }
    faint: { nodes: 50, cascades: 2000, weight: 0.15, degree: 6 }
    topics-only: { degree: 0, outside: 12 }
    early-birds-only: { degree: 0, outside: 12, focus: 0, haste: 1 }
    zones-only: { zones: 4, degree: 0, outside: 12 }
    broadcasts-only: { broadcasters: 12, degree: 0 }
  methods: [default, no-audiences]

# Names of study.experiments.logs.WORLDS.
logs:
  size: { nodes: 30, events: 10000 }
  worlds:
    - plain
    - faint
    - rivals
    - rivals in groups
    - shifts
    - own delays
    - slow input
    - inhibition
    - coarse times
    - counts
    - rivals, no edges
    - rivals in groups, no edges
    - own times of day, no edges
    - shifts, no edges
    - sessions, no edges
    - outages, no edges
    - slow input, no edges

communities: { groups: 10, group_size: 10, within: 0.7, between: 0.02, chance: 0.15, steps: 12, cascades: [20, 60] }

benchmark:
  graphs: [barabasi-albert, watts-strogatz, holme-kim, kronecker]
  cascades: [1000, 5000]
  nodes_timed: 4
  growth_nodes: [10000, 100000]
  largest_nodes: 1000000
  log_events: [1000000, 10000000] # at the first number of nodes
  log_nodes: [1000, 10000] # at the first number of events
  copies: [10, 100] # of the Twitter file; all but the first only on workers with a cap on memory
  sharded_nodes: 30000
  nulls: 60
  tick_seconds: 180 # for one of its estimators on one public log
  release: 1cd6bb8
  few_cascades: { cascades: [20, 60], seeds: 3, seconds: 20 }
