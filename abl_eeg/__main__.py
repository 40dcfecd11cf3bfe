"""`python -m abl_eeg` is the `abl-eeg` command."""

from abl_eeg.cli import main

raise SystemExit(main())
