"""Problem files, files of matrices and results on disk.

A problem file is read in three steps. `document.py` turns its text into plain keys and values. `problem.py` checks
them against a pydantic model for each table, such as those of `plant.py` and `goals.py`. `contents.py` then builds the
plants, goals and loop.

A file of matrices is unpacked by `variables.py`, and `workspace.py` finds the system among its variables.
"""
