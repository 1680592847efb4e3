"""What a reader left out or doubted, for the person who imports the file."""

from dataclasses import dataclass, field


@dataclass
class Report:
    warnings: list[str] = field(default_factory=list)
    unused_columns: list[str] = field(default_factory=list)
    absent_instruments: list[str] = field(default_factory=list)
    assumed_offset: int | None = None  # for stamps that name none, when the user gave none
    # By reason: how many, and the first line.
    skipped_rows: dict[str, tuple[int, int]] = field(default_factory=dict)

    def skip(self, reason: str, line: int, count: int = 1) -> None:
        so_far, first = self.skipped_rows.get(reason, (0, line))
        self.skipped_rows[reason] = (so_far + count, min(first, line))

    def skips(self) -> list[str]:
        return [
            f"{count:,} {'row' if count == 1 else 'rows'} {reason} (first at line {line})"
            for reason, (count, line) in self.skipped_rows.items()
        ]
