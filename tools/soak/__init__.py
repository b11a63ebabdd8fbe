"""Days of simulated observing over the wire, with random faults and kills: `make soak`."""
