"""The size of a trial, and the pooling of several."""
