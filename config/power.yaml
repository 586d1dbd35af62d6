# Power against patients, with a false-positive rate of 5% in each subpopulation. See docs/evidence.md.
#
# A real trial meets one set of baselines, and a design that borrows can be biased in it even if it is right on
# average over sets. So all trials share the baselines in power/, which are the first that `diminishing` draws
# for seed 0. Effects and patients are drawn anew for each trial.

results: results/power
seeds: 2
trials: 1000
checkpoint_every: 25

labels: {fixed: "25 subpopulations, with 5% false positives in each"}
colours: {ancova: "#E69F00", syntax_plus_strict: "#661100", group_sequential: "#009E73", syntax_exact: "#CC3399"}

environments:
  fixed:
    subpopulations: power/features.csv
    panel: {file: power/means.csv}
    noise_sd: 1
    assumed_sd: separate
    effect_sd: 1

experiments:
  - name: power
    environments: [fixed]
    horizons: [600]
    algorithms: [conventional, ancova, syntax, syntax_plus, syntax_plus_strict, group_sequential, syntax_exact]
    threshold: {control: worst_subpopulation, level: 0.05, trials: 4500}
