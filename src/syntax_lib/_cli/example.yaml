# A pilot of a blood-pressure drug in 6 subgroups. history.csv is generated, not real data.
# Run `syntax run` in this folder, then open the simulation report, results/protocols/pilot.html.

seeds: 1
trials: 1000                 # simulated trials for each seed; raise it for the final plan

environments:
  clinic:
    history:                 # untreated patients of an earlier trial; simulated patients are drawn from its rows
      file: history.csv
      patient: patient
      subpopulation: [sex, age]   # each combination is a subgroup
      pre: [screening, baseline]  # the endpoint before treatment
      outcome: week_12
    assumed_sd: separate     # each subgroup's test learns its own two arms' variances from the trial
    lower_is_better: true
    candidates: 1            # patients are taken as they walk in; leave it out if you can choose among them
    accrual_rate: 4          # patients a week
    follow_up: 12            # weeks to the outcome
    max_duration: 156        # the last outcome must be in within three years
    dropout: 0.05
    blocks: {sizes: [4, 6]}  # permuted within each subgroup
    interim: {at: [100, 200]}   # interim looks, at these numbers of outcomes
    committee: true          # a look takes effect once the committee has decided
    harm_threshold: 3        # close a subgroup whose treated patients do worse by 3 standard errors
    # minimum_effect: 2      # a smaller fall is no benefit
    # cap: 120               # the most patients from one subgroup

experiments:
  - name: pilot
    environments: [clinic]
    horizons: [600]          # the most patients that you could recruit
    # A futility rule that does not bind lets the committee overrule it. Try plugins/widest_doubt.py too.
    algorithms: [conventional, ancova, {design: group_sequential, parameters: {binding: false}}]
    threshold: {control: worst_subpopulation, level: 0.05}   # one-sided 5% in each subgroup; or family_wise
    scenarios:               # effects are treated minus control, and 0 where none is given
      nowhere: {effect: 0}
      women_only: {effect: -8, where: {sex: female}}
      everywhere: {effect: -8}
    target: {scenario: women_only, claim: all, power: 0.8}   # or claim: any, or a label such as female / 55-69
    endpoint: Systolic blood pressure
    units: mmHg
    time_units: weeks
    export_trial: true       # a simulated patient log, to try `syntax next` and `syntax analyze` on
