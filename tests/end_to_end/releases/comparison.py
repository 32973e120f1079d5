"""What counts as a break between a release's record and today. Additions never do."""

_SETS = {"bases", "choices", "defaults", "environment", "labels"}


def breaks(released, today):
    """A sentence for each break between two surfaces, which map each public name to its facts.

    A fact that the release lacks is free: a required parameter may gain a default.
    """
    for name, facts in released.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        for fact, then in facts.items():
            now = today[name].get(fact)
            if fact not in today[name]:
                yield f"{name}: {fact} was {then!r}, and is gone"
            elif fact == "required":
                yield from (f"{name}: {each} is now required" for each in now if each not in then)
            elif fact in _SETS:
                lost = (each for each in then if each not in now)
                yield from (f"{name}: {each!r} is gone from its {fact}" for each in lost)
            else:
                yield from differences(then, now, f"{name}: {fact}")


def differences(released, today, where):
    """Where today's JSON fails to say all that the release's did. Objects may have more keys."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from differences(value, today[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        for position, pair in enumerate(zip(released, today, strict=True)):
            yield from differences(*pair, f"{where}[{position}]")
    elif released != today:
        yield f"{where} was {released!r}, and is {today!r}"
