"""What several models share. Each file beside this folder is one public model."""
