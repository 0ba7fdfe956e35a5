"""Hardware in the loop."""


def available(runtime: str) -> bool:
    return runtime == "numpy"
