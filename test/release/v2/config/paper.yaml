# The system of Muhle et al., CVPR 2022, with its hyperparameters for KITTI.
# Every setting is spelled out, so that this file stays the paper's when the defaults move.
tracker:
  cell_px: 30
  corner_threshold: 5
  pyramid_levels: 4
  pattern: pattern52
  warp: se2
  max_iterations: 40
  predict_motion: false
  keep_templates: false
  max_mismatch: 100.0
  max_recovered_distance_px2: 0.04
  scale_by_residual: false
  max_gap_s: 1.5
  snapshot_every: 0
estimator:
  method: pnec
  first_stage: always
  alternations: 10
  scf_iterations: 10
  lattice_points: 500
  lattice_rounds: 10
  regularisation: 1.0e-13
  ransac_iterations: 5000
  ransac_sample_size: 10
  ransac_threshold: 1.0e-6
  compare_twins: false
  robust_loss: false
  reselect_inliers: false
  rotation_only_model: false
  window: 1
  min_inliers: 10
  max_sigma_deg: 180.0
  max_gap_s: 1.5
  seed: 0
  readout_s: 0.0
