# The deep Bolivia earthquake of 1994 at six stations, with an uncertain depth and mechanism.
#   ranktwo run examples/earthquake.yaml --output earthquake.nc
#   ranktwo plot earthquake.nc --kind record-section
time: {duration_s: 3000}
material: {model: prem, attenuation: true, anisotropy: true}
source:
  event: CMTSOLUTION                # the place, the times and the size; the keys below override it
  depth_km: {uniform: [625, 665]}
  fault:                            # around the catalogue's nearly horizontal plane
    strike_deg: {normal: [302, 10]}
    dip_deg: {uniform: [5, 15]}
    rake_deg: {normal: [-60, 10]}
samples: {count: 256, seed: 1}
receivers:
  stations: STATIONS
  band_s: [50, 200]
  interval_s: 2
