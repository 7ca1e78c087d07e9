"""The command line: one thin file for each command. Begin with `main.py`.

Heavy imports wait until a command runs.
"""
