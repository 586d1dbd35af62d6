# syntax_exact beside rivals that give each subpopulation its own variances. See docs/evidence.md.
#
# Unless it says otherwise, each environment is the paper's `diminishing`, with 25 subpopulations. A threshold of 1.645
# is a one-sided 5% in each of them, and nothing is calibrated.

results: results/rivals
seeds: 2
trials: 2000
checkpoint_every: 20

colours: {group_sequential: "#009E73", syntax_exact: "#CC3399"}

environments:
  ideal: {assumed_sd: separate}
  nothing_to_borrow: {assumed_sd: separate, plugin: rivals/unrelated.py}
  walk_ins: {assumed_sd: separate, candidates: 1}
  two_looks: {assumed_sd: separate, interim: {every: 200}}
  delay: {assumed_sd: separate, outcome_delay: 120}
  all_three: {assumed_sd: separate, candidates: 1, interim: {every: 200}, outcome_delay: 120}
  all_three_small: {assumed_sd: separate, candidates: 1, interim: {at: [93, 187]}, outcome_delay: 56}
  one_subpopulation: {assumed_sd: separate, subpopulations: 1, effect_mean: 0.5, effect_sd: 0}
  all_helped: {assumed_sd: separate, subpopulations: 6, effect_mean: 0.45, effect_sd: 0}
  capped: {assumed_sd: separate, cap: 24}

experiments:
  - name: large
    environments: [ideal, nothing_to_borrow, walk_ins, two_looks, delay, all_three, all_helped]
    horizons: 600
    algorithms: &designs [conventional, {design: group_sequential, parameters: {looks: [5, 10]}}, syntax_exact]
    threshold: 1.645
    protocol: false
  - name: small
    environments: all_three_small
    horizons: 280
    algorithms: *designs
    threshold: 1.645
    protocol: false
  - name: capped
    environments: capped
    horizons: 400
    algorithms: *designs
    threshold: 1.645
    protocol: false
  - name: single
    environments: one_subpopulation
    horizons: 100
    algorithms: *designs
    threshold: 1.645
    protocol: false
