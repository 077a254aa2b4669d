"""Jobs: their states, the SQL store that is the truth about them, and the queue that wakes workers."""
