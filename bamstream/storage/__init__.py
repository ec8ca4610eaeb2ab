"""Files: recordings, checkpoints, users' frames and result tables."""
