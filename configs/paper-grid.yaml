# The Standard analysis on the paper's grid of 624,000 templates. The paper does not give its zenith range.
extends: std.yaml
work: work/paper-grid
templates:
  zenith: {count: 40}
  energy: {min: 0.05, max: 20, count: 65}
  energy_follows_zenith: true
  depth: {min: 0, max: 5, count: 6}
  impact: {min: 0, max: 400, count: 40}
