"""Which noise an analysis uses: read, fitted or sampled, for one release or several."""
