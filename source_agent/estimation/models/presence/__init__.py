"""Who is there, member by member. beliefs.py has the model, and calls on the other files."""
