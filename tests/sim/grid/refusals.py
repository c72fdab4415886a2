from tests.command_line import feederloop


def assert_refused(path, *words):
    """`flow` exits with 2 and one message, which names the file and has all these words."""
    outcome = feederloop("flow", path, "--json")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1), outcome
    assert str(path) in outcome.err
    message = outcome.err.replace(str(path), "")
    assert all(word in message for word in words), message
