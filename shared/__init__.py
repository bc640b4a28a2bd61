"""Internal: the vocabulary that agents, coordinator and launcher share."""
