"""ctapipe's DL1 files, and its event sources such as sim_telarray."""
