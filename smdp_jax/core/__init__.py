"""The process, learner and policy protocols, and the records that pass between them."""
