# Every size, seed and model value of the pipeline. After a change, `dvc repro` reruns the stages
# that use it. A count may be written 5e7, 5.0e7, 50_000_000 or "5e7".

# Your own problem. Its results go to study/ and never touch the paper's.
study:
  law: lognorm  # any distribution of scipy.stats with no mass below zero
  shapes: [0.75]
  loc: 0
  scale: 0.5
  alpha: 0.7
  feedback: linear  # or log
  drift: 0  # a number, or a formula in t and y such as 0.5 - y
  volatility: 1  # the same
  correlation: 0  # of two particles' noises, below 1; above 0 the loss is random
  T: 1
  scheme: bridge  # or implicit, euler or exact
  particles: 2e5
  steps: auto  # or a number; auto chooses a mesh whose bias is within tol
  tol: 1e-3
  replicates: 16
  meshes: [50, 100, 200, 400, 800]  # for the convergence rate
  seed: 1

# The paper's three cases. beta is the Hölder exponent of the initial density at zero.
cases:
  lipschitz:
    initial: {law: invgamma, shapes: [1], loc: 0, scale: 1}
    alpha: 0.8
    T: 2
    beta: 1
  holder:
    initial: {law: gamma, shapes: [1.5], loc: 0, scale: 0.5}
    alpha: 0.8
    T: 2
    beta: 0.5
  blowup:
    initial: {law: gamma, shapes: [1.5], loc: 0, scale: 0.5}
    alpha: 1.5
    T: 0.008
    beta: 0.5

# The numbers of steps behind the paper's rates. Each is compared with twice as many, so the
# meshes have 50 to 3200 steps, as in the paper.
meshes: [50, 100, 200, 400, 800, 1600]

introduction:
  particles: 1e6
  steps: 50
  seed: 1

jump:  # Figure 1
  engine: compiled  # or plain, for the NumPy code in src/hitfield/plain.py
  alphas: [1.1, 1.3, 1.7]  # besides the case's own
  times: [0.002, 0.003]
  bandwidth: 0.004
  particles: 1e7
  steps: 1600
  seed: 1

convergence:  # Figures 2 and 4
  engine: compiled
  particles: 2e5
  sizes: [1e3, 2e3, 4e3, 8e3, 16e3, 32e3, 64e3, 128e3]
  benchmark: 5e7
  steps: 200
  replicates: 32
  repeats: 6  # the seeds are seed, seed + 1, ...
  seed: 1

loss_rate:  # Figures 3 and 5
  engine: compiled
  alphas: [0.2, 0.8, 1.0]
  particles: 5e7
  steps: 200
  seed: 1

blowup:  # Figures 6, 7 and 8
  engine: compiled
  before: 0.002
  particles: 2e5
  repeats: 20
  seed: 1

audit:
  extra_doublings: 2
  particles: 2e5  # for the shared bridges
  repeats: 2
  seed: 1

sharpness:
  betas: [0.1, 0.25, 0.5, 0.75, 1]
  scale: 0.5
  alpha: 0.4
  T: 0.1
  meshes: [100, 200, 400, 800, 1600]

theory:
  sizes: [1e2, 4e2, 16e2, 64e2, 256e2]
  replicates: 400
  small_sizes: [2, 4, 8, 16, 32]
  small_replicates: 10000
  steps: 50
  seed: 1

physical:
  alphas: [1.19, 1.2, 1.22, 1.25, 1.3, 1.35, 1.4, 1.5, 1.6, 1.8, 2]
  T: 10  # the search for jumps ends here
  resolution: 1e-3

methods:
  levels: 8
  systems: 128
  system_size: 8e3
  targets: [2.4e-3, 4.8e-3, 9.6e-3, 19.2e-3]
  budget: 3e7  # particle steps for one run of a tuned method
  sizes: [30, 1e2, 3e2, 1e3, 3e3, 1e4]
  replicates: 32
  seed: 1

banks:
  alphas: [0.3, 0.6, 0.9]
  log_alpha: 0.3
  T: 1
  drifts: [-4, 0, 2, 4, 8]
  particles: 4e5
  steps: 400
  meshes: [10, 20, 40, 80]  # coarse, so that the errors stand clear of the noise
  repeats: 24
  seed: 1

neurons:
  start: 0.8
  alphas: [0.2, 0.3, 0.36, 0.39, 0.42, 0.5]
  T: 0.05
  particles: 3e5
  steps: 200  # the coarsest of three meshes
  raster: 100
  meshes: [20, 40, 80, 160, 320]
  repeats: 12
  resolution: 1e-3
  seed: 1
