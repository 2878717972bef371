"""Finite semi-Markov decision processes, and their exact solution by dynamic programming.

Start with `solvers`, which states the optimality equations. The modules fall into four groups.

- Making a model: `finite_model` is the record, which `from_arrays`, `toy_text` and `from_events`
  fill in and `model_checks` checks. `reachable` lists the states of a process of events, and
  `hidden_states` adds the phases of its clocks.
- Calling the solvers: `solvers` and `solutions` are what users see, and `process_solvers` and
  `finite_solvers` take the two kinds of model. `double_precision` and `implicit_derivatives` make
  them work under `jit`, `vmap` and `grad`.
- Finding the best policy: `optimal_policy` reduces each criterion to `policy_iteration` on a
  `matrix_model`, with `connectivity` for the model's structure and `variance_search` for θ.
  `memoryless_policies` searches among the policies that cannot see all of the state.
- Evaluating one policy: `policy_evaluation` and `episode_totals` solve the linear
  `chain_equations`. `policy_chain` chooses among `krylov`, `lu_factorisation` and
  `state_reduction` for that.

Throughout, S is the number of states, A of actions, and N of the transitions in a sparse model.
γ is a discount rate for each unit of time, and θ the weight of the variance. Users give arrays as
[S, A], but the solvers keep them as [A, S], in the order of the rows of the transition matrix.
"""
