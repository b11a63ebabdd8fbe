"""`rtm10 notify`: a subscriber that tells people when a station needs them."""
