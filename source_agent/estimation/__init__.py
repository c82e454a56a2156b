"""From rounds of ACKs to a count. census.py joins the parts; interface.py is what they share."""
