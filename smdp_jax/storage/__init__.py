"""Files that outlive a release, and writing any file safely."""
