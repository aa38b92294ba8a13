"""The DL1 files of magic-cta-pipe: MAGIC, alone or with LST-1."""
