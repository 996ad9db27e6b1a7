# As matching gets finer, more and more people resemble no case and can never be drawn as controls.
# The design's weights then miss part of the cohort. Do estimated weights stand in for it?
version: 1
fixed:
  replicates: 200
  perturbations: 0
  estimated_weights: true
vary:
  match:
    - {}
    - {M1: 0, M2: 0}
    - {M1: 0, M2: 0, Z: 0.5}
    - {M1: 0, M2: 0, Z: 0.25}
    - {M1: 0, M2: 0, Z: 0.1}
