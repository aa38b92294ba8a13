"""The chain's defaults, apart from its code so that `modelana run --help` is quick."""

# The stages after which the chain can stop, in their order.
STAGES = ("gen-templates", "calib-goodness", "calib-optics", "reconstruct", "select", "export", "report")
EVENTS = 60_000  # for an observation's responses; docs/simulate.md has the precision that they give
TRAIN_EVENTS = 30_000
USUAL_CUTS = "usual"
