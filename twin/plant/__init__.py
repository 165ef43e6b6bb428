"""The plant file, its signals and its flow sheet."""
