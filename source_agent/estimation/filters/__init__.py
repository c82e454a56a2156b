"""One file or folder for each --estimator. catalogue.py lists them."""
