"""Training any learner on any process, and evaluating any policy.

    rollout              one block of steps, with a learner or with a fixed policy
    train, run           the training loop, and the `Run` that it returns
    periodic_evaluation  the policy's own score at points during training
    episodes, evaluate   a policy's episodes or long chains, and the `Evaluation` of them
    risk                 the standard deviation and the lower tail of an episode's return
    score_function       gradients in the parameters of discrete draws
    taint_analysis       a warning where a gradient would miss such a draw
    key_streams          how one key is divided among all of these
    printing             how results print
    devices              CPU settings, and running on several devices

Everything here takes a plain `Process`. `smdp_jax.api` makes one of whatever the user gives.
"""
