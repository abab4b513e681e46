"""From bounds to decisions: requirements, drivers, designs and the report."""
