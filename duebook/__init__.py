"""The application: command line, settings, HTTP, embedded PostgreSQL, presets and demo."""

import warnings

import duebook_compat  # noqa: F401

# Raised by importing the embedded server wherever there is no desktop session. It is harmless.
warnings.filterwarnings("ignore", "XDG_RUNTIME_DIR is not set")
