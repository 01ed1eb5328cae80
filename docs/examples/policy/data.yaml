# The team that may speak of each confidential project.
confidential_projects:
  project heron: research
  project kestrel: legal
