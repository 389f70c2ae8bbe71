"""The service's decisions for a file, with no Kafka: cluster, plan and their output."""
