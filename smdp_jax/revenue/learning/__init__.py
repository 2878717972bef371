"""How the library's learners are applied to a scenario."""
