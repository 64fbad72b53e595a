"""Sentence pairs from Parquet. Beyond a sample, only the sides' columns are read."""

import logging
from collections.abc import Iterator
from typing import Any

from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import File, seekable
from synalign.text.io.contents import SAMPLE_ROWS
from synalign.text.io.keys import Keys, Sides, settle, sides_of_records
from synalign.text.io.options import ReadOptions

logger = logging.getLogger(__name__)


def read_parquet(blocks: Iterator[bytes], file: File, options: ReadOptions) -> Iterator[Sides]:
    """Yield each row's sides."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise SynalignError(
            "Parquet needs the pyarrow package: pip install 'synalign[parquet]', "
            "or in a clone, pip install '.[parquet]'"
        ) from None
    if options.encoding and not options.has_other_files:
        logger.warning("--encoding has no effect: %s is Parquet, which is always UTF-8", file)
    keys = Keys(options.columns)
    try:
        with seekable(file, blocks) as stream:
            table = parquet.ParquetFile(stream, page_checksum_verification=True)
            first = next(table.iter_batches(SAMPLE_ROWS), None)
            sample = [] if first is None else _rows(first)
            settle(keys, sample, file, lambda problem: input_error(file, None, str(problem)))
            names = list(dict.fromkeys(path[0] for path in keys.paths))
            rows = (
                row for batch in table.iter_batches(4096, columns=names) for row in _rows(batch)
            )
            yield from sides_of_records(enumerate(rows, 1), file, options, "row", keys)
    except (ArrowException, OSError, UnicodeDecodeError):
        raise input_error(file, None, "the Parquet file is truncated or damaged") from None


def _rows(batch: Any) -> list[dict[str, Any]]:
    return _records(batch.schema.names, batch.columns)


def _records(names: list[str], columns: list[Any]) -> list[dict[str, Any]]:
    rows = zip(*map(_values, columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def _values(column: Any) -> list[Any]:
    """Convert a column. What Python cannot hold, such as some dates, is given as its type."""
    from pyarrow import types

    if types.is_struct(column.type):
        return _records([field.name for field in column.type], column.flatten())
    if types.is_map(column.type):
        return [dict(items or ()) for items in column.to_pylist()]
    try:
        return column.to_pylist()
    except UnicodeDecodeError:
        raise
    except (OverflowError, ValueError):
        return [column.type] * len(column)
