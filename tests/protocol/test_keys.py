import hmac
from random import Random

import pytest

from protocol.keys import TAG_BYTES, Key


@pytest.mark.parametrize("size", [0, 32, 64, 65, 200])
def test_a_tag_is_the_standard_librarys_hmac(size):
    rng = Random(size)
    secret = rng.randbytes(size)
    key = Key(secret)
    for data in (rng.randbytes(length) for length in (0, 45, 64, 1200)):
        assert key.tag(data) == hmac.digest(secret, data, "sha256")[:TAG_BYTES]
