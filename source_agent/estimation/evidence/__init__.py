"""What the ACKs have shown so far. The verdict and every model read the same evidence."""
