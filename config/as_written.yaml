# What changes when the paper's text is followed in place of what produced its numbers.
results: results/as_written

environments:
  one_world_per_seed: {redraw: seed}
  unscaled_w: {scale_feature_effects: false}
  unscaled_w_nonlinear: {scale_feature_effects: false, feature_response: squared}

experiments:
  - name: random_cells
    environments: [diminishing]
    horizons: [200, 400]
    algorithms: [conventional, conventional_random, synthetic_study, synthetic_study_random]

  - name: min_max
    environments: [diminishing]
    horizons: [200, 400]
    algorithms: [synthetic_design, synthetic_design_minmax]

  - name: worlds
    environments: [diminishing, one_world_per_seed, unscaled_w, nonlinear_features, unscaled_w_nonlinear]
    horizons: [200, 400]
    algorithms: [conventional, thresholding_bandits, synthetic_study, synthetic_design, syntax]
