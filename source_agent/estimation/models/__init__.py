"""The ways to count. Each takes a round and its verdict, and offers an opinion."""
