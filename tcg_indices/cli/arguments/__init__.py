"""Each command's name, options and help. These import little, so that `--help` is quick."""
