"""From rounds of ACKs to a count. census.py joins the evidence to a filter."""
