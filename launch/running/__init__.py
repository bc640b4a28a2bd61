"""Starting a run on either engine, and what it leaves behind."""
