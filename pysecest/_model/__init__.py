"""The validated model, its files, and its matrices at each step."""
