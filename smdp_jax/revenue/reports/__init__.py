"""Showing results: as terminal text, JSON, CSV files and pages.

Each command has a module named `*_report`. That of `solve` is `comparison_report`, and `replay`
shares that of `backtest`. It has up to three functions of the result:

- `build_text` gives what the terminal shows.
- `build_json` gives what `--json` prints.
- `build_page` gives the HTML that `--out` writes, from a template in `templates/`.

These only build values. `terminal` prints them, and `output_files` and `results_folder` write them.
"""
