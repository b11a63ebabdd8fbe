"""The settings of the tracker, the branch and the maps' offset, with their sources.

docs/method.md has the equations. Lengths in the Stokes plane are in radii of the sky's circle,
0.83 K at 290 MHz, and are RMS for one axis. "Simulation" marks a round value that was chosen on
simulated stations. `make sensitivity` changes each setting by 20%, and measures what that does.
"""

from rtm10.science.sky import DAY_S, HOUR_S

# The spurious signal (equation 2): where learning starts, and how long each term remembers.
GALAXY_RMS = 0.13  # Of the first harmonic. The paper's fixed centre leaves a scatter of 0.13 K.
TWIN_RMS = 0.07  # Of the second, at most. Only this limit keeps a rough site's radius.
SHARP_GALAXY_RMS = 0.015  # Of each higher harmonic: a few sources of 0.25 K, for an hour each.
GALAXY_ORDERS = 14  # Resolves a source that takes an hour to cross a side lobe.
SUN_RMS = 0.07  # Of its broad pattern. A guess: somewhat weaker than the Galaxy.
LOBES_RMS = 0.3  # Of its sharp pattern, which has peaks of 0.5-4 K.
LOBE_S = 900.0  # Between its bumps, at 290 MHz. The Sun crosses a lobe in half an hour.
LOBE_DEG = 3.0  # The pattern changes over so much of the Sun's declination.
FLUX_RMS = 0.12  # Relative. The quiet Sun varies by 10% from day to day.
SOLAR_RMS = 0.04  # A guess at what the pattern and the flux leave out.
GROUND_RMS = 0.15  # A guess: 0.015 in a day.
DRIFT_RMS = 0.06  # The paper's moving centre takes 0.1 K out of the scatter,
FLICKER_RMS = 0.04  # and leaves 0.08 K, of which about half is not noise.
DRIFT_MEMORY_S = 6 * HOUR_S  # Half of one of the paper's nights.
FLICKER_MEMORY_S = 2400.0  # A guess.
SEASON_S = 60 * DAY_S  # The memory of what follows the Sun's declination.
YEAR_S = 365 * DAY_S  # The memory of what changes only with the dish.
GAIN_RMS = 0.02  # Relative. A receiver follows the air by a few per cent.

# The ionosphere (equations 4 and 5), from GPS maps and a geostationary satellite, at mid-latitudes.
DAY_RISE_TECU = 4.0  # A winter's day at solar minimum; the daily shape holds the rest.
WEATHER_TECU = 1.5  # From one day to the next; also the size of the daily shape's first harmonic.
WEATHER_MEMORY_S = 3 * HOUR_S  # Simulation.
WAVES_TECU = 0.3  # The ripple at periods under 2 h.
NIGHT_SHARE = 0.25  # TEC by night over TEC by day.

# Learning (equations 10 and 11). A size is the logarithm of a variance over the usual one.
SIZE_SPREAD = 0.6  # Of one term alone. Simulation.
GROUP_SPREAD = 1.5  # Of all the spurious terms together; the ionosphere's have half. Simulation.
MOST_SIZE = 1.5  # More, and the spurious signal could stand in for the sky.
ACTIVITY_FREEDOM = 5.0  # Of Student's t; a usual choice for heavy tails.
ACTIVITY_REACH_S = 3 * HOUR_S  # A shower of rain.

# Fitting.
BIN_S = 850.0  # Three turns, or one for each bump of the Sun's pattern.
REFIT_S = HOUR_S  # In `live`.
WINDOW_S = 8 * HOUR_S  # Bins are linearised anew for this long,
SETTLING_S = 2 * DAY_S  # and all are fitted again at times, until the circle is so old.
GAP_S = 1.5 * HOUR_S  # TEC can move by half a wrap in it, and no transmitter stays on so long.
SHORTEST_S = 4 * HOUR_S  # For a first circle: the sky takes the point a third of the way round.
STEP_RADII = 0.45  # Within two turns: above a 0.5 TECU wave, the ripple and the noise together.
LEAST_GAIN = 0.55  # Of equation 13: two thirds of a 15 min wave pass.

# Which rows are plain.
OFF_CIRCLE = 0.5  # Beyond it, the direction from the centre means little.
PLAIN_SIGMA_RAD = 0.31  # 1.6 TECU at the paper's site, so that an error of 8 TECU is 5σ.
MOST_SIGMA_RAD = 0.36  # Beyond it, the count of wraps is in doubt too.
DISTURBED_RMS = 0.2  # About 1 TECU.
CHECK_SIGMAS = 3.0  # Off the circle, or along it.
PROVING_RAD = 0.8  # After this arc, an offset along the circle lies mostly across it.
RADIUS_FACTOR = 1.6  # The paper's 8%, its spectrum's 18% and the fit's 20%, with room.

# The branch, from GPS maps of middle latitudes. Log odds are natural logarithms.
SURE = 0.99  # A less likely branch is `ambiguous`.
MOST_TECU = 200.0  # Above the great storms.
HIGH_NIGHT_TECU = 22.0  # Before dawn. Higher nights are ever rarer.
NIGHT_FALL_TECU_H = 1.5  # Earlier in the night, that limit is higher by so much an hour.
RATE_TECU_H = 8.0  # RMS. A morning at solar maximum reaches three times as much.
DAY_TO_DAY = 0.25  # The share by which an hour's TEC differs from that of the day before.
SLIPS_PER_H, DISTURBED_SLIPS_PER_H = 1e-5, 0.005  # Of the count of wraps, unseen. Simulation.
HINT_WRAPS = 0.1  # RMS.
LEAST_MAPS_SHARE = 0.75  # Of the maps' TEC, that Faraday rotation sees.
HOUR_LOG_ODDS = 4.0  # The most that one hour can say,
MAPS_LOG_ODDS = 38.0  # one day of maps,
MOST_LOG_ODDS = 45.0  # and all evidence together, so that two days of maps overrule any.
IMPLAUSIBLE_LOG_ODDS = 7.0  # Against a day's TEC on every branch: a thousand to one.

# The maps' offset.
OFFSET_MEMORY_S = 2 * DAY_S  # A day's weight falls by e in it, as the radio's own error does.
JUMP_TECU = 1.8  # 10° of the synchro, and five times a simulated day's usual departure.
