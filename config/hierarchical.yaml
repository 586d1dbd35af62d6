# Where borrowing on effects gains, and where it loses. Both tables are generated. See docs/evidence.md.

results: results/hierarchical
seeds: [201, 202]   # the prior was chosen on others, and without sites.csv
trials: 2000
checkpoint_every: 40

environments:
  free: &crossed
    subpopulations: enrichment/crossed.csv
    noise_sd: 1
    minimum_effect: 0.25
  walk_ins: {<<: *crossed, candidates: 1}
  sites: &sites {<<: *crossed, subpopulations: hierarchical/sites.csv, assumed_sd: estimated}
  rates:
    subpopulations: hierarchical/sites.csv
    outcome_type: binary
    control_rate: 0.3
    minimum_effect: 0.1
  small_effects: {<<: *sites, effect_mean: 0.25, effect_sd: 0.3}
  on_the_boundary: {<<: *sites, effect_mean: 0.25, effect_sd: 0}
  large_effects: {<<: *sites, effect_mean: 0.25, effect_sd: 1}

experiments:
  - name: crossed
    environments: [walk_ins, free]
    horizons: 480
    algorithms: &designs [conventional, syntax_plus, syntax_hierarchical]
    protocol: false
    scenarios:
      marker_positive: {effect: 0.5, where: {marker: positive}}
      by_age: [{effect: 0.6, where: {age: young}}, {effect: 0.5, where: {age: middle}}]
      positive_women: {effect: 0.8, where: {marker: positive, sex: female}}
      one_alone: {effect: 1, where: positive female young east}
  - name: sites
    environments: sites
    horizons: 480
    algorithms: *designs
    protocol: false
    scenarios:
      two_sites: {effect: 0.6, where: {site: [lung, skin]}}
      smokers: {effect: 0.5, where: {smoker: ever}}
  - name: rates
    environments: rates
    horizons: 480
    algorithms: *designs
    protocol: false
    scenarios:
      smokers: {effect: 1, where: {smoker: ever}}
  - name: unrelated
    environments: [small_effects, large_effects]
    horizons: 480
    algorithms: *designs
  - name: pilot
    environments: walk_ins
    horizons: 480
    algorithms: syntax_hierarchical
    protocol: true
    scenarios:
      marker_positive: {effect: 0.5, where: {marker: positive}}
  - name: other_pilots
    environments: [large_effects, small_effects, on_the_boundary]
    horizons: 480
    algorithms: syntax_hierarchical
    protocol: true
