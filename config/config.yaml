# yaml-language-server: $schema=schema.json
# Every experiment of the paper, and syntax_plus beside its five designs. README.md explains each key.
results: results
seeds: 10
trials: 1000

experiments:
  - name: comparison # Tables 2 to 4, Figures 2 and 3
    environments: [diminishing, increasing, nonlinear_features, many_factors]
    horizons: [200, 400]
    algorithms: [conventional, thresholding_bandits, synthetic_study, synthetic_design, syntax, syntax_plus]
    reference: syntax

  - name: lambda_sensitivity # Figure 4
    environments: [diminishing]
    horizons: [200, 400]
    algorithms: [conventional, thresholding_bandits, syntax]
    lambdas: [0.001, 0.003594, 0.01292, 0.04642, 0.1668, 0.5995, 2.154, 7.743, 27.83, 100]
