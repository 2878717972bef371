"""The protocols (process, learner, policy, domain) and the records that pass between them."""
