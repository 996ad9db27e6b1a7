# More cases, or more controls for each? Small enough to run during a class.
version: 1
fixed:
  cohort_size: 4000
  replicates: 100
  perturbations: 100
  seed: 1
vary:
  case_fraction: [0.3, 0.6]
  controls: [1, 3]
