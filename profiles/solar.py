"""The PV power that is available at each step."""

from .settings import Site, SolarSettings
from .timeline import Profile, Timeline


def solar_profile(settings: SolarSettings, site: Site, timeline: Timeline, seed: int) -> Profile:
    """Available AC power as a share of AC nameplate, one value a step."""
    from .panels import Location
    from .sky import ModelledSun

    if settings.file or settings.source == "tmy":
        raise NotImplementedError("weather files")
    latitude = 34.0 if site.latitude_deg is None else site.latitude_deg
    longitude = -117.4 if site.longitude_deg is None else site.longitude_deg
    return ModelledSun(settings, Location(latitude, longitude, site.altitude_m or 0.0), timeline, seed, ())
