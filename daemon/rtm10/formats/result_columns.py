"""The columns of `reduce`. They stand apart from the reader of tables, which loads pandas."""

# Each column of numbers, and its decimals. New ones go last, so that no column moves.
_BEFORE_FLAGS = {
    "q_k": 5,
    "u_k": 5,
    "tec_tecu": 4,
    "dtec_tecu": 4,
    "tec_sigma_tecu": 4,
    "tec_sigma_abs_tecu": 4,
    "rm_rad_m2": 5,
}
_AFTER_FLAGS = {
    "tec_turn_tecu": 4,
    "tec_turn_sigma_tecu": 4,
    "dtec_sigma_tecu": 4,
    "tec_gps_tecu": 4,
    "tec_gps_sigma_tecu": 4,
}
# These came with version 0.3.0. `plain` is 1 or 0.
_NEWEST = {"plain": 0, "rm_sigma_rad_m2": 5, "t_bp_k": 5, "spurious_q_k": 5, "spurious_u_k": 5}
NUMBERS = _BEFORE_FLAGS | _AFTER_FLAGS | _NEWEST
HEADER = ",".join(["time", *_BEFORE_FLAGS, "flags", *_AFTER_FLAGS, *_NEWEST])
FINAL_HEADER = f"{HEADER},made,version"
