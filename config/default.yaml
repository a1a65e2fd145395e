# Generated from the settings by scripts/generate.py. A copy needs only what it changes.
tracker:
  # Each empty grid cell gets its best corner. It scales with a very large or small image. (8 to
  # 1024 px)
  cell_px: 30
  # The weakest FAST corner taken, but for coarse levels while corners are scarce. (1 to 254 gray
  # levels)
  corner_threshold: 4
  # How often the image is halved. (0 to 8)
  pyramid_levels: 4
  # A patch's samples: 8 x 8 on the smoothed image, or the paper's 52 on the raw one. (square64,
  # pattern52)
  pattern: square64
  # How a patch may deform. (affine, se2)
  warp: affine
  # Alignment steps per patch and level. (1 to 200)
  max_iterations: 6
  # Start from the last motion and the neighbours' flow, and only shift on coarse levels. Otherwise
  # start from the last position and fit the whole warp on every level.
  predict_motion: true
  # Align to a feature's first patch until it has changed, not to the last frame's.
  keep_templates: true
  # Drop a track whose residual is above this share of its patch's variance. (0 to 100)
  max_mismatch: 0.15
  # Drop a track that, followed back, ends further off than this. 0 skips the check. (0 to 100 px^2)
  max_recovered_distance_px2: 0.0
  # Scale each covariance by its fit's residual, track each feature at the scale that this calls
  # for, and allow for uneven light across its patch. Otherwise assume 2% image noise, and track at
  # full resolution.
  scale_by_residual: true
  # Start afresh after a longer gap between images. Left at 1.5, it grows to three of a slow
  # source's usual steps. (0.001 to 1000000 s)
  max_gap_s: 1.5
  # How often the map gets a picture while the view moves. 0 turns loop closure off. (0 to 10000
  # frames)
  snapshot_every: 12
estimator:
  # Both stages of the PNEC; the NEC; the NEC and then the joint refinement; or one stage. (pnec,
  # nec, nec_refined, first_stage, refinement_only)
  method: pnec
  # When the pnec method runs its first stage: always, or only without a start from RANSAC. (always,
  # cold)
  first_stage: cold
  # First stage: rounds of rotation, direction and weights, at most. (1 to 100)
  alternations: 10
  # First stage: SCF steps per round, at most. (0 to 100)
  scf_iterations: 10
  # First stage: directions tried before SCF. (2 to 100000)
  lattice_points: 500
  # First stage: the rounds that search the lattice. (0 to 100)
  lattice_rounds: 1
  # Added to each residual's variance. (1e-30 to 1000 rad^2)
  regularisation: 1.0e-13
  # Samples drawn, at most. (1 to 1000000)
  ransac_iterations: 400
  # Matches per sample. (5 to 100)
  ransac_sample_size: 6
  # An inlier's largest 1 - cos of the reprojection angle, summed over both views. 0 takes it from
  # the covariances. (0 to 1)
  ransac_threshold: 0.0
  # After RANSAC, also try the depth-reversed motion and the predicted one, which wins a tie.
  # Heading straight for a plane, take the middle of its two motions.
  compare_twins: true
  # After RANSAC, refine with the Geman-McClure loss.
  robust_loss: true
  # Choose the inliers again, by whitened residual and by depth.
  reselect_inliers: true
  # Fit a pure rotation where the matches show no parallax.
  rotation_only_model: true
  # How many frames back the sliding window should reach; each doubling adds a keyframe, and very
  # noisy tracks get up to twice as many. 1 turns the smoother off: each rotation then comes from
  # one pair of frames, without rolling-shutter correction. (1 to 64 frames)
  window: 8
  # With fewer, the frame is lost. (6 to 10000)
  min_inliers: 15
  # With a larger standard deviation about any axis, the frame is lost. (0.001 to 180 deg)
  max_sigma_deg: 0.5
  # Start afresh after a longer gap between frames. Left at 1.5, it grows to three of a slow
  # source's usual steps. (0.001 to 1000000 s)
  max_gap_s: 1.5
  # Of the random samples: one input gives one output. (0 to 2147483647)
  seed: 0
  # A rolling shutter's time from the top row to the bottom one; 0 is a global shutter. auto takes
  # the calibration's, or learns it. (auto, or -0.25 to 0.25 s)
  readout_s: auto
