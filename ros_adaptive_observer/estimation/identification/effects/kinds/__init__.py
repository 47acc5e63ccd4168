"""A file for each kind of effect. docs/developing.md says how to add one."""
