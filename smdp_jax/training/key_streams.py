"""The numbers that are folded into a user's key, one for each purpose.

So a user can give one key to both `train` and `evaluate`, and the evaluation still meets noise that
training never saw. Seeded results depend on these numbers. A new purpose takes the next one.
"""

INITIAL_STATE_STREAM = 0  # the first state of the learner and of the process
TRAINING_STREAM = 1  # the rounds of training
EVALUATION_STREAM = 2  # the episodes or chains of `evaluate`
FRESH_EVALUATION_STREAM = 3  # a sweep's second evaluation, of the setting that won the first
PERIODIC_EVALUATION_STREAM = 4  # evaluations during training
BASELINE_STREAM = 5  # fitting the critic of a score-function gradient
CONSTRAINT_STREAM = 6  # the simulations by which multipliers are set and policies mixed
