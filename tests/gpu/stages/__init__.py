"""The programs behind ``.ci/gpu``, whose verdict repeats each line that starts "Left out: "."""
