import pytest

from dsgejax.keys import Key, corr_key, stderr_key


@pytest.mark.parametrize(
    ("name", "key"),
    [
        (" stderr  e", Key("stderr", ("e",))),
        ("corr a,b", Key("corr", ("a", "b"))),
        ("cov a , b", Key("cov", ("a", "b"))),
        *((name, Key("parameter")) for name in ("stderr", "stderr_e", "stderr a, b", "corr a")),
    ],
)
def test_a_name_is_read(name, key):
    assert Key.of(name) == key


def test_keys_are_spelt_in_one_way_and_a_pair_has_no_order():
    assert (stderr_key("e"), corr_key("a", "b")) == ("stderr e", "corr a, b")
    assert Key.of("corr a, b").pair == Key.of("cov b, a").pair == {"a", "b"}
    assert not Key.of("stderr a").pair
