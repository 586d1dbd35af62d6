# How the gain of a sequential design falls as outcomes take longer to arrive. See docs/evidence.md.
results: results/endpoints
seeds: 2
trials: 1000
checkpoint_every: 50

environments:
  # Recruiting takes 100 units of time, so follow_up is a percentage of the recruiting period.
  response:
    outcome_type: binary
    control_rate: 0.4
    subpopulations: 8
    assumed_sd: separate
    accrual_rate: 8
    follow_up: [0, 10, 25, 50, 75, 100]
  # A longer follow_up would also bring more events. So here recruiting gets faster instead: it takes
  # 1000 / accrual_rate units of time, which makes accrual_rate that same percentage.
  survival:
    outcome_type: time_to_event
    control_median: 10
    subpopulations: 6
    assumed_sd: separate
    effect_sd: 0.5
    follow_up: 10
    accrual_rate: [1, 10, 25, 50, 75, 100]

# A threshold of 1.645 is a one-sided 5% in each subpopulation.
experiments:
  - name: response
    environments: [response]
    horizons: [800]
    algorithms: [conventional, group_sequential, syntax_exact]
    threshold: 1.645
  - name: survival
    environments: [survival]
    horizons: [1000]
    algorithms: [conventional, group_sequential, syntax_exact]
    threshold: 1.645
