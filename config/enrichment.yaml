# Which population benefits? Ten overlapping populations in a generated table of four factors; and one subgroup beside
# everyone, as rpact simulated it for tests/data/enrichment.csv. See docs/evidence.md.

results: results/enrichment
seeds: 2
trials: 5000
checkpoint_every: 30

labels:
  crossed: Ten populations
  common: A subgroup of 40%
  rare: A subgroup of 20%

environments:
  crossed: &walk_ins
    subpopulations: enrichment/crossed.csv
    populations: by_factor
    noise_sd: 1
    assumed_sd: separate
    periods: 1
    candidates: 1
  common: &nested
    <<: *walk_ins
    subpopulations: enrichment/common.csv
    populations: {subgroup: subgroup, everyone: {}}
  rare: {<<: *nested, subpopulations: enrichment/rare.csv}

experiments:
  - name: ten_populations
    environments: crossed
    horizons: [540, 720]   # the larger only bounds the search for the sample size
    algorithms:
      - enrichment
      - {design: enrichment, parameters: {looks: 2}}
      - {design: enrichment, parameters: {keep_within: 0.15}}
    threshold: {control: family_wise, level: 0.025}
    scenarios:
      nowhere: {effect: 0}
      marker_positive: {effect: 0.5, where: {marker: positive}}
    target: {scenario: marker_positive, claim: marker=positive, power: 0.8}
  - name: two_populations
    environments: [common, rare]
    horizons: 300
    algorithms: [{design: enrichment, parameters: {looks: 2, keep_within: [0, 0.15, null]}}]
    threshold: {control: family_wise, level: 0.025}
    protocol: false
    scenarios:
      nowhere: {effect: 0}
      subgroup_only: {effect: 0.5, where: subgroup}
      everywhere: {effect: 0.3}
