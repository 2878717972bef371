"""Processes and policies made from a user's own functions, or from another library's."""
