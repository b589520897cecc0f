"""What is noted down while a table is read."""

from dataclasses import dataclass, field


@dataclass
class Record:
    """What became of a table while it was read."""

    notices: list[str] = field(default_factory=list)
    rows: int = 0  # that were read
    rows_left_out: str = ""  # how many, and why
    left_out: dict[str, str] = field(default_factory=dict)  # each column's reason

    def leave_out(self, name: str, reason: str, notice: str | None = None) -> None:
        """Note a column that is not used. A `notice` is for what the user did not choose."""
        self.left_out[name] = reason
        if notice:
            self.notices.append(notice)
