"""Checks of a station's setup against its own data. See docs/first-light.md.

They use the turns' Q and U but not the tracker, which assumes that the station is set up rightly.
"""
