"""The MATLAB of model files and data files. It is interpreted, never executed.

`lines` cuts text into statements, and `syntax` gives each a tree. `interpreter` follows conditions
and loops, `workspace` assigns, `commands` acts on other statements, and `evaluator` computes with
`values`, `subscripts`, `functions`, `strings` and `reflection`. A `session` calls the user's own
`definitions`. A `Host` supplies the files and the limits.

Under `tracing`, numbers record how they are computed: `traced` has their arithmetic, and `forks`
the branches that depend on them.
"""
