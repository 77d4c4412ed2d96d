"""The command line.

`main` is the way in, `commands` declares the options, and each command's work is in the module of its name. The other
modules serve them all: `interrupts` for Ctrl-C, `terminal` for the streams, and `publish` for the output folder.
"""
