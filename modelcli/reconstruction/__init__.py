"""From a batch of images to rows of results."""
