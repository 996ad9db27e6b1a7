# The six scenarios of Tables 2-5, with the seeds that notebook 6 gives them.
version: 1
fixed:
  cohort_size: 10000
  controls: 3
  replicates: 1000
  perturbations: 1000
points:
  - {case_fraction: 0.2, match: {}, seed: 1}
  - {case_fraction: 0.2, match: {M1: 0, M2: 1}, seed: 2}
  - {case_fraction: 0.5, match: {}, seed: 3}
  - {case_fraction: 0.5, match: {M1: 0, M2: 1}, seed: 4}
  - {case_fraction: 0.8, match: {}, seed: 5}
  - {case_fraction: 0.8, match: {M1: 0, M2: 1}, seed: 6}
