"""The 3-D view of the reports: what it shows, as data that templates/viewer.js draws."""
