"""Recovers from a transaction whose markers a broker has lost. docs/transactions.md gives the reasoning.

librdkafka can end such a transaction in a partition without publishing a record there only by an abort. So
`hanging` always aborts it, and if it had committed elsewhere, the lost part is written again: events by
`lost_events`, a checkpoint by `replay`. Those two go by the topics, so a crash in between does no harm.
`watch` keeps a running worker from writing behind such a transaction.
"""
