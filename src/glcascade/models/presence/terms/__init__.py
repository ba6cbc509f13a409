"""The terms of the presence. A new one is a file here, and a line in TERMS."""

from glcascade.models.presence.terms import activity, beats, hours, silence
from glcascade.models.presence.terms.base import Term

# They are tried in this order, each on what the earlier ones leave. Cycles come first, since a node's recent events
# would be a rough stand-in for them.
TERMS: list[type[Term]] = [
    hours.Hours,
    beats.Beats,
    silence.Silence,
    activity.Activity,
]
