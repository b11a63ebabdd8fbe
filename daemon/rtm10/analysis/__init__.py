"""The work behind the offline commands: it joins files, archives and the science."""
