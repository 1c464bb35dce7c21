from edgewatch.collector.web.guesses import Guesses


def test_wrong_guesses_slow_their_own_address_alone_and_are_forgiven_in_time():
    guesses, waits = Guesses(), []
    for number in range(13):
        waits.append(guesses.wait_s(f"2001:db8::{number}", 0))
        guesses.add_wrong(f"2001:db8::{number}", 0)
    assert waits == [0] * 10 + [1, 2, 3]
    assert [guesses.wait_s(other, 0) for other in ("2001:db8:1::1", "192.0.2.1", "")] == [0, 0, 0]
    assert guesses.wait_s("2001:db8::1", 4) == 0
