"""What the ACKs say, whichever estimator reads it."""
