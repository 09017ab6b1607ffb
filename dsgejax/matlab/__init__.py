"""The MATLAB of model files and data files. It is interpreted, never executed.

`lines` cuts text into statements, and `syntax` gives each a tree. `interpreter` follows conditions
and loops, `workspace` assigns, `commands` acts on other statements, and `evaluator` computes with
`values`, `subscripts` and `functions`. A `Host` supplies the files and the limits.
"""
