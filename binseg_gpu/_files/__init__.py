"""Reading and writing the files of the command line. Needs the ``cli`` extra."""
