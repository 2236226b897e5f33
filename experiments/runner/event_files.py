"""A run's learning curve as an event file for TensorBoard.

The file is built in memory and written atomically. TensorBoard's own writer has a thread, which
would answer a full disk with a traceback and leave half a file.
"""

import io
import time
from collections.abc import Iterator
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event  # type: ignore[import-untyped]
from tensorboard.summary.writer.record_writer import RecordWriter  # type: ignore[import-untyped]

from mtd_gym.experiments.results import RunRecord
from mtd_gym.files.writing import write_atomically

_FILE_VERSION = "brain.Event:2"  # the first event of every file names its format


def write_events(folder: Path, record: RunRecord) -> None:
    """Write a run's curves of gap and regret, and the parts of its last gap, into a folder."""
    now = time.time()
    buffer = io.BytesIO()
    writer = RecordWriter(buffer)
    writer.write(Event(wall_time=now, file_version=_FILE_VERSION).SerializeToString())
    for tag, value, steps in _scalars(record):
        if value is not None:
            event = Event(wall_time=now, step=steps)
            event.summary.value.add(tag=tag, simple_value=value)
            writer.write(event.SerializeToString())
    write_atomically(folder / f"events.out.tfevents.{now:.0f}.mtd-gym", buffer.getvalue())


def _scalars(record: RunRecord) -> Iterator[tuple[str, float | None, int]]:
    """Each number's tag, its value or None if it was not measured, and the steps so far."""
    gap_tag = "simulated/gap" if record.simulated else "exact/gap"
    for point in record.curve:
        yield gap_tag, point.gap, point.steps
        yield "exact/regret", point.regret, point.steps
    yield "exact/where", record.where, record.steps
    yield "exact/when", record.when, record.steps
