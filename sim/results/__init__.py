"""Recording a run, reading it back, its metrics and its report."""
