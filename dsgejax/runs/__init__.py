"""What every long run needs: a folder, checkpoints, a stored file, progress bars and threads."""
