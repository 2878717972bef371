"""Check that a change to the code changes no result.

    python -m experiments.pinned_results record FOLDER [GROUP | GROUP/CASE ...]
    python -m experiments.pinned_results compare FOLDER [GROUP | GROUP/CASE ...]
    python -m experiments.pinned_results list

Each case is a small seeded run of public functions or of a command. Record the cases before a
change and compare them after it, on the same machine. If PYTHONPATH names another checkout, they
run on its `smdp_jax`, so they may use only what that checkout has too.

Arrays, JSON, CSV and stored files must be equal bit for bit, apart from timings. Prose (terminal
text, warnings, pages and pictures) may be reworded, so its differences are only listed. The exit
code is 1 if anything but prose differs. Cases on public data need SMDP_JAX_DATA.

    library_cases, scenario_cases, history_cases   The cases, which `registry` collects.
    processes, inputs, commands                    What they run on, and how they run a command.
    records                                        What is kept of a result.
    runner                                         Recording and comparing.
"""
