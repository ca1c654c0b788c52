"""The bootstrap: new samples like the observed one, and what their refits say."""
