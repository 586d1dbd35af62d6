# group_sequential in trials as they are run: walk-ins, blocks, two interim looks and late outcomes; and a survival
# trial that is driven by events. See docs/evidence.md.

results: results/conduct
seeds: 2
trials: 10000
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
  survival:
    outcome_type: time_to_event
    subpopulations: 1
    periods: 1
    assumed_sd: separate
    control_median: 12
    effect_mean: -0.356675   # a hazard ratio of 0.7
    effect_sd: 0
    accrual_rate: 20
    blocks: {sizes: [4, 6]}
    interim: {events: [84, 168]}
    final_events: 252

experiments:
  - name: clinic
    environments: [many_small, few_large]
    horizons: 600
    algorithms: [conventional, group_sequential, {design: group_sequential, parameters: {binding: false}}]
    threshold: 1.645
    protocol: false
  - name: survival
    environments: survival
    horizons: 480
    algorithms: [conventional, {design: group_sequential, parameters: {futility: null}}]
    threshold: 1.96
    protocol: false
