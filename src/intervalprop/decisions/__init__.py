"""From bounds to decisions: verdicts, drivers, designs and bases."""
