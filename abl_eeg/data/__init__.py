"""From files to MNE epochs, and from epochs to checked trials and labels."""
