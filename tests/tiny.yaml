# A coarse, noisy bank about 20° from the zenith, which takes seconds to make.
templates:
  zenith: {min: 10, max: 30, count: 2}
  energy: {min: 0.03, max: 100, count: 8}
  depth: {min: 0, max: 6, count: 4}
  photons: 300000
