"""Settings of XLA, which reads them once, when JAX first computes."""

import os


def default_flag(name: str, value: str) -> None:
    """Add a flag to `XLA_FLAGS`, unless the user has given it there."""
    flags = os.environ.get("XLA_FLAGS", "")
    if f"--{name}" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --{name}={value}".strip()


def save_memory() -> None:
    """Choose the emitters that compile in a quarter of the memory, where there is a choice."""
    from importlib.metadata import version  # slow to import

    if version("jaxlib").startswith("0.10."):  # later versions abort on the flag
        default_flag("xla_cpu_use_fusion_emitters", "false")
