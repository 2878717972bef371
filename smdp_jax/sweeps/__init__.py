"""Sweeps: many seeds over a grid of settings, on every device and host, resumable from a folder.

From the call down to the devices:

    sweep             `sweep` and `load_sweep`, and sweeps of several learners
    sweep_options     the arguments of `sweep`, checked
    one_learner       the sweep of one learner: plan it, do its runs, and give its result
    setting_grid      the learners and processes that a grid's values give
    run_lengths       how long runs are evaluated, and when
    run_register      which runs there are, and which are done
    chunks            training and evaluating as many runs as a host holds at once
    device_layout     how those runs are laid out on its devices
    compiled_runs     the compiled programs that work on them
    hosts             keeping several hosts in step
    progress_meter    how much is done

What is measured, and shown:

    run_metrics       the columns of the table, from each run's episodes
    objective_values  a policy's value under its learner's own objective
    sweep_result      `Sweep`, with `bootstrap` for its intervals and `learning_curves` for its plot

What is stored:

    sweep_folder      checkpoints and tables, with `named_arrays` and `kept_policies`
    manifest          what the sweep was asked to do, with `digests` of its process and learner
"""
