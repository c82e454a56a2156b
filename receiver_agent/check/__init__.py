"""`headcount check`: survey.py gathers the facts, and diagnosis.py explains them."""
