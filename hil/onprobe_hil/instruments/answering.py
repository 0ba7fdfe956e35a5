"""What stand-ins that answer requests have in common."""


class Answering:
    """A StandIn. `take` removes one request from `heard` and gives the answer, or None if none is whole yet."""

    def __init__(self) -> None:
        self.heard, self.unsent, self.ended = b"", b"", False

    def read(self, most: int) -> bytes | None:
        data, self.unsent = self.unsent[:most], self.unsent[most:]
        return data or (b"" if self.ended else None)

    def write(self, data: bytes) -> None:
        self.heard += data
        while not self.ended and (answer := self.take()) is not None:
            self.unsent += answer

    def take(self) -> bytes | None:
        raise NotImplementedError
