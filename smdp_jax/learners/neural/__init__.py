"""Learners whose critic is a network on the features. Most learn from batches of transitions."""
