# A ranktwo study. Units are in the key names, and paths are relative to this file.
# Lines that start with "# key:" are options: remove the "# " to use them.

# scheme: high-order          # or fd2, the published one; by default the cheapest that applies
# tolerance: 0.01             # of the seismograms; the resolution follows from it
time: {duration_s: 2000}

material: prem                # or ak135f, or {file: model.nd} (.nd, .tvel, .bm, .card, .csv), or
                              # {layers: [{top_km: 0, density_kg_m3: 2500, vs_m_s: 5000}]}, or
                              # {model: prem, attenuation: true, anisotropy: true, perturbations:
                              #   [{top_km: 24.4, bottom_km: 220, vs_percent: {normal: [0, 2]}}]}

source:                       # depth, period and delay: a number, a list or a distribution
  wavelet: ricker             # or gaussian-derivative, sinusoid, {file: wavelet.csv}
  depth_km: 150
  period_s: {uniform: [60, 90]}   # or {normal: [75, 5]}, {log-uniform: [60, 90]}, [60, 75, 90]
  delay_s: 140
  # torque_n_m: 1e18          # about the axis through the source

samples:
  count: 256
  seed: 1
  # design: sobol             # random by default; or latin-hypercube

receivers:
  distance_deg: [30, 60]
  interval_s: 1
  # depth_km: 0
  # quantities: [velocity, displacement, acceleration]

# wavefield: {times_s: [1000, 2000]}

method: auto                  # the cheapest of fom, rom and impulse; see ranktwo run --dry-run
# rom: {tolerance: 0.01}      # or {training: {period_s: [60, 90]}, modes: 250}
