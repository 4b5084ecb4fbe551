"""Fields from scattered samples: a module per method, validation and the automatic choice."""
