"""How many records the next batch may have."""

_FIRST = 5000
_SMALL = 2000  # a commit of fewer records is hardly quicker
_FEWEST_EXPIRIES = 500


class BatchSize:
    """Keeps a batch well within the transaction's timeout, however slow its points are."""

    def __init__(self, limit: int, transaction_timeout: float) -> None:
        self.most = min(_FIRST, limit)
        self._limit, self._timeout = limit, transaction_timeout

    def expiries(self, partitions: int) -> int:
        """For each of a batch's partitions. A steady load, with one for each record, stays below it."""
        return max(2 * self.most // partitions, _FEWEST_EXPIRIES)

    def is_large(self, records: int) -> bool:
        return records >= min(self.most, _SMALL)

    def committed(self, records: int, deciding: float, committing: float) -> None:
        """Learn from a batch's seconds. Where Kafka is slow, ever smaller batches would only bring a halt."""
        budget = records * self._timeout
        fitting = int(min(budget / 10 / deciding, max(budget / 4 / committing, _SMALL)))
        if fitting < records or records >= self.most:
            self.most = min(max(fitting, records // 2, 1), 4 * self.most, self._limit)

    def failed(self) -> None:
        self.most = max(self.most // 2, 1)
