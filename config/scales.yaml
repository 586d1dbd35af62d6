# syntax_plus against SYNTAX with its oracle, over sizes and effect scales, at 10 and 20 patients a subpopulation.
results: results/scales

environments:
  k10: {subpopulations: 10, effect_sd: &sds [0.3, 1, 3], factor_effects: &effects [diminishing, increasing]}
  k30: {subpopulations: 30, effect_sd: *sds, factor_effects: *effects}
  k100: {subpopulations: 100, effect_sd: *sds, factor_effects: *effects}

experiments:
  - {name: k10, environments: [k10], horizons: [100, 200], algorithms: [syntax, syntax_plus]}
  - {name: k30, environments: [k30], horizons: [300, 600], algorithms: [syntax, syntax_plus]}
  - {name: k100, environments: [k100], horizons: [1000, 2000], algorithms: [syntax, syntax_plus]}
