# How much of a Love wave's spread is due to the upper mantle, and how much to the source?
#   ranktwo run examples/love_waves.yaml --output love.nc
#   ranktwo plot love.nc --kind sobol --output love.png
time: {duration_s: 1500}
material:
  model: prem
  attenuation: true
  anisotropy: true
  perturbations:
    - {top_km: 24.4, bottom_km: 220, vs_percent: {normal: [0, 0.5]}}
    - {top_km: 220, bottom_km: 670, vs_percent: {normal: [0, 0.5]}}
source:
  fault: {strike_deg: {normal: [35, 8]}, dip_deg: 80, rake_deg: 0, magnitude: 6.5}
  depth_km: {uniform: [30, 60]}
  half_duration_s: 5
receivers: {distance_deg: 40, azimuth_deg: 55, band_s: [80, 200], interval_s: 2}
samples: {count: 256, seed: 1}
statistics: {sobol: true}
