"""The headers of a reading's results in CSV."""


def result_columns(targets: "list[str]", others: "list[str]") -> "list[str]":
    """Each target's value, low and high. A value whose header another column has, such as q, becomes q_value."""
    bounds = [target + end for target in targets for end in ("_low", "_high")]
    columns: list[str] = []
    for target in targets:
        name = target
        while name in others or name in bounds or name in columns or (name != target and name in targets):
            name += "_value"
        columns += [name, target + "_low", target + "_high"]
    return columns
