"""The subset of MATLAB that case files use.

`statements` and `expressions` parse text into the tree of `syntax`, and `interpreter` runs it.
Nothing here can write a file, start a program or reach Python's own evaluation. Whatever is
outside the subset raises `ScriptError`; no statement is skipped.
"""
