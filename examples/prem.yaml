# 512 shear-wave sources of uncertain period in PREM, through the energy ROM.
time: {duration_s: 2000}
material: prem
source:
  wavelet: ricker
  depth_km: 150
  delay_s: 140
  period_s: {uniform: [60, 90]}
  torque_n_m: 1e18
samples: {count: 512, seed: 1}
receivers: {distance_deg: [30, 60], interval_s: 1}
method: rom
rom:
  training: {period_s: [60, 90]}
