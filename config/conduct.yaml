# group_sequential in trials as they are run: walk-ins, blocks, two interim looks and late outcomes.
# See docs/evidence.md.

results: results/conduct
seeds: 2
trials: 2000
checkpoint_every: 600

environments:
  many_small: &clinic
    subpopulations: 25
    effect_sd: 1
    periods: 2
    assumed_sd: separate
    candidates: 1
    blocks: {sizes: [4, 6]}
    interim: {at: [200, 400]}
    outcome_delay: 120
  few_large: {<<: *clinic, subpopulations: 8, effect_sd: 0.5}

experiments:
  - name: clinic
    environments: [many_small, few_large]
    horizons: 600
    algorithms: [conventional, group_sequential, {design: group_sequential, parameters: {binding: false}}]
    threshold: 1.645
    protocol: false
