"""Reinforcement learning for semi-Markov decision processes.

| Where              | What                                                                  |
|--------------------|-----------------------------------------------------------------------|
| `presets/`         | The public learners, each with its settings, defaults and composition |
| `tabular/`         | Update rules for tables, their step sizes and their exploration       |
| `neural/`          | Update rules for networks, and the SOAP optimiser                     |
| `objectives.py`    | The target that every rule learns towards                             |
| `risk_aversion.py` | Exponential utility, and temporal-difference errors under it          |
| `recipes.py`       | How a preset's defaults are filled in once the process is known       |
"""
