"""One typical departure of a flight or a network: its numbers, its file format and its checks.

- The model: `scenario`, with its `segments`, `demand_curves` and `structure`.
- Files: `scenario_file` reads and writes TOML, `topaloglu` reads published networks, and `builtin`
  holds the named scenarios.
- Checks: `file_keys` for each key alone, and `validation` and `segment_keys` for keys together.
"""
