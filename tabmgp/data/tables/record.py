"""What is noted down while a table is read."""

from dataclasses import dataclass, field


@dataclass
class Record:
    """A record says what became of a table's rows and columns while it was read."""

    notices: list[str] = field(default_factory=list)
    rows: int = 0  # how many were read
    rows_left_out: str = ""  # how many were left out, and why
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each unused column

    def leave_out(self, name: str, reason: str, notice: str | None = None) -> None:
        """Note a column that is not used. A `notice` is for what the user did not choose."""
        self.left_out[name] = reason
        if notice:
            self.notices.append(notice)
