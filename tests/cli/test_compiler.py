import os

from dsgejax.cli.compiler import default_flag


def test_default_flags_add_up_and_yield_to_the_users(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--a=user")
    for name in "abc":
        default_flag(name, "ours")
    assert os.environ["XLA_FLAGS"] == "--a=user --b=ours --c=ours"
