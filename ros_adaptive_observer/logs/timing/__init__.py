"""From the times that a recording states to those at which its samples were taken. It knows no format."""
