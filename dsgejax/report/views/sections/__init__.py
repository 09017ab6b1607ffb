"""The sections that later analyses add to the report of a result.

Each module here is found by itself. It defines `TITLE` and `blocks(result)`, which yields the
blocks of its section, usually from `result.extras`, or nothing where it does not apply. These
sections follow the estimates, in the order of their modules' names.
"""
